"""All that knows of Dask. It imports Dask only once the user has done so."""
