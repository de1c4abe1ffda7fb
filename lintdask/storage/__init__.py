"""Paths, URLs, folders and Zarr stores: bytes in, bytes out. Nothing here knows of densities."""
