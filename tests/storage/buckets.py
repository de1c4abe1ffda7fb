"""A bucket with a grid in it."""

import lintdask as ld

from ..helpers import draw, noise, store

JOB = {"n": 3000, "seed": 2, "block_rows": 500}


def with_a_grid(server, folder):
    """Give a server `g.zarr`, which its `grid` opens, and the points `expected` of the `JOB`."""
    source = store(folder / "g.zarr", noise(40, 8), (2, 8))
    url = f"{server.bucket}/g.zarr"
    server.fs.put(str(source), url, recursive=True)
    server.grid = lambda **more: ld.open_grid(
        url, storage_options=server.options, chunks=(4, 8), **more
    )
    server.expected = draw(ld.open_grid(source, chunks=(4, 8)), **JOB)
    return server
