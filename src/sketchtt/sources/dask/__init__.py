"""Dask arrays, summed where their chunks live."""
