"""Arrays in, arrays out: the statistics, with no knowledge of Dask, Zarr or files."""
