"""Building partitions ahead of time, here or on a Dask cluster. Start with `cluster.py`."""
