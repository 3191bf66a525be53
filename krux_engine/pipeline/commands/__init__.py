"""The verbs that are not scans: check, compare, exact, export and pool."""
