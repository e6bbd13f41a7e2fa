"""All code that depends on Dask. It imports Dask only once the user has done so."""
