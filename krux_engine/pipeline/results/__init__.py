"""Read a result: its summary, its rows and columns, and its inputs again."""
