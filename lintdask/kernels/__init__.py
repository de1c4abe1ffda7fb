"""Compiled loops: arrays in, arrays out. Nothing here knows of Dask, Zarr or files.

Every kernel gives the same bits on every processor, so none uses fastmath, a BLAS or the
C library's transcendental functions, and every sum has a fixed order.
"""
