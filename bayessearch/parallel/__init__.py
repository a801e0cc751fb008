"""Many tasks at once, on local processes or on Dask."""
