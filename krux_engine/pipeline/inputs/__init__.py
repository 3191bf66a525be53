"""What a scan needs before its first marker: matched samples, adjusted traits, windows and filters."""
