"""Runs tasks side by side: on threads, forked processes or a Dask cluster."""
