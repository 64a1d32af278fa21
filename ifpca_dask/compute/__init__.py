"""All that is Dask: planning blocks, running tasks, and reaching a cluster."""
