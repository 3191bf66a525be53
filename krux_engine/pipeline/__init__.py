"""Where files meet statistics.

Each folder imports only those before it: `inputs`, `scans`, `results`, `execution`, `commands`.
"""
