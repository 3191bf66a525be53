"""Run a scan's parts on a Dask cluster. Only `--scheduler` imports this."""
