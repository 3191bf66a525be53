"""Run a scan: in parts, in shards, after an interruption, or on a cluster."""
