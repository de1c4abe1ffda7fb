"""Prints digests of all that takes or gives a Dask array. Dask's settings hold for a process."""

import json
import os
import sys
from contextlib import nullcontext

import dask.array as da
import numpy as np
import scipy.sparse
import xarray as xr
import zarr

import lintdask as ld
from lintdask.cli.demo import galaxy
from lintdask.runtime.results import QUERY_PLANNING

from ..pinned import digest, values
from ..processes import local_cluster

PLANE = {"dims": ["y", "x"], "chunks": 5}


def drawn(grid, **options):
    return ld.sample(grid, 3000, seed=1, block_rows=700, **options)


def columns(dataset):
    return digest(*(dataset[name].data.compute() for name in dataset))


def lazy_grids():
    stored = zarr.create_array("g.zarr", data=values(12, 20).astype("i2"), chunks=(6, 10))
    stored.attrs["_FillValue"] = 37
    lazy = da.from_array(values(12, 20), chunks=(4, 7))
    return {
        "computed": ld.Grid(2 * lazy + 1, **PLANE),
        "persisted": ld.Grid(lazy.persist(), **PLANE),
        "stored with a marker": ld.Grid(da.from_array(stored, chunks=(6, 10))[1:], **PLANE),
        "xarray": ld.Grid(xr.DataArray(lazy, dims=["y", "x"]), chunks=5),
        "sparse": ld.Grid(scipy.sparse.csr_array(values(12, 20)), **PLANE),
    }


def results():
    grid = ld.Grid(values(12, 20), **PLANE)
    points = drawn(grid)
    found = {
        "planning": QUERY_PLANNING,
        "points": digest(points.compute()),
        "derived": digest((points[100:2000, 1] * 2).compute(), points.max(axis=0).compute()),
        "two draws": digest((points - drawn(grid, qmc=True)).compute()),
        "shuffled": digest(drawn(grid, shuffle=True).compute()),
        "none": ld.sample(grid, 0).compute().shape,
        "checked": ld.check(grid, points).p_value,
        "pdf": digest(grid.pdf(points).compute(), grid.interpolate(points).compute()),
        "uniforms": digest(grid.to_uniform(points).compute()),
        "given": digest(grid.from_uniform(points[:, :1] / 11, given={"y": 2.5}).compute()),
        "demo": galaxy().domain.count,
    }
    for name, lazy in lazy_grids().items():
        data = ld.sample_dataset(lazy, 3000, seed=1, fields={"v": lazy}, include=["id"])
        found[name] = [lazy.total_mass(), columns(data)]

    ld.write_samples(grid, "o.zarr", 3000, seed=1, keep=lambda p: p[:, 0] < 5, include=["id"])
    read = ld.read_samples("o.zarr")
    dataset = ld.read_dataset("o.zarr")
    found["read"] = [digest(read.compute()), columns(dataset)]
    found["notes"] = [ld.check(grid, each).notes for each in (read, dataset)]
    assert all(found["notes"])
    assert np.isfinite(found["checked"])
    return found


if __name__ == "__main__":
    scheduler, folder = sys.argv[1:]
    os.chdir(folder)
    with local_cluster(2) if scheduler == "cluster" else nullcontext():
        print(json.dumps(results()))
