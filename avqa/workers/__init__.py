"""Running jobs in processes here, or on a Dask cluster. Nothing in it knows of video."""
