"""How the method is run: in blocks, on threads, within a memory limit, and on Dask."""
