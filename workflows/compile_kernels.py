"""Fill Numba's cache with the usual kernels, so that workers seldom compile one during a run."""

import itertools

import dask
import numpy as np

import lintdask as ld

if __name__ == "__main__":
    dask.config.set(scheduler="synchronous")
    for values, points in itertools.product(("float32", "float64"), repeat=2):
        ones = np.ones((2, 2), values)
        densities = [
            ld.Grid(ones),
            ld.Grid(ones, interpolation="constant"),
            ld.Grid(ones, quantity="log-density"),
            ld.Grid(ones, measure=["latitude", "linear"]),
            ld.Grid(ones, measure=["latitude", "linear"], interpolation="constant"),
            ld.Grid(np.ones((2, 2, 2, 2), values)),
            ld.Boxes(0 * ones[:, :1], ones[:, :1], ones),
        ]
        for density in densities:
            ld.check(density, ld.sample(density, 100, seed=0, shuffle=True, dtype=points))
            ld.sample(density, 100, seed=0, qmc=True, dtype=points).compute()
        columns = {"fields": {"v": densities[0]}, "include": ["part", "index"], "shuffle": True}
        mask = ld.Grid(np.eye(2, dtype=values), chunks=1)
        ld.sample_dataset(densities[0], 100, dtype=points, keep=mask, **columns).compute()
        for cells in (densities[1], densities[4]):
            ld.sample(cells, 100, dtype=points, counts="rounded").compute()
