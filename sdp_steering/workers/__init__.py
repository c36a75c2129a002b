"""A map with time limits, over worker processes on this machine or on a Dask cluster."""
