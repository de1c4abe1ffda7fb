"""Arguments that the public functions refuse."""

import dask.array as da
import numpy as np
import pytest

import lintdask as ld

from ..helpers import draw, refused

ONES = np.ones((3, 4))


@pytest.mark.parametrize(
    ("values", "options", "message", "kind"),
    [
        (ONES, {"coords": [[0, 1, 1], range(4)]}, "dim_0 repeat: 1 at index 1", ValueError),
        (ONES, {"coords": [[0, 2, 1], range(4)]}, "not in order: 2 at index 1", ValueError),
        (ONES, {"coords": [[0, 1], range(4)]}, "3 values but 2 coordinates", ValueError),
        (ONES, {"coords": [range(4), range(4)]}, 'pass centering="cell"', ValueError),
        (ONES, {"coords": [[0, 1, np.nan], range(4)]}, "coordinate 2 of dim_0 is nan", ValueError),
        (ONES, {"coords": [range(3)]}, "1 entries, but the grid has 2 axes", ValueError),
        (ONES, {"coords": [ONES, ONES]}, "curvilinear", ValueError),
        (ONES, {"coords": [list("abc"), range(4)]}, "must be real numbers", TypeError),
        (
            ONES,
            {"coords": {0: range(3)}, "extent": (0, 1)},
            "both coords and an extent",
            ValueError,
        ),
        (ONES, {"extent": [(1, 1), (0, 1)]}, "no usable length", ValueError),
        (ONES, {"dims": ["x", "x"]}, "distinct names", ValueError),
        (ONES, {"chunks": 0}, "chunks is 0", ValueError),
        (ONES, {"centring": "cell"}, "Did you mean 'centering'", TypeError),
        (ONES, {"centering": "cells"}, "Did you mean 'cell'", ValueError),
        (ONES, {"periodic": {"lon": 360}}, "names the axis 'lon'", ValueError),
        (ONES, {"periodic": {0: 1}}, "spans 2, but its period is given as 1", ValueError),
        (
            ONES,
            {"periodic": {0: 9}, "measure": "spherical"},
            "Only an axis with the linear",
            ValueError,
        ),
        (ONES, {"extent": (0, 100), "measure": "latitude"}, "reaches 100", ValueError),
        (
            ONES,
            {"quantity": "mass", "interpolation": "linear"},
            "Leave interpolation out",
            ValueError,
        ),
        (ONES + 1j, {}, "complex128", TypeError),
        (np.array(["a", "b"]), {}, "must be real numbers", TypeError),
        (np.ones((2,) * 9), {}, "9 axes", ValueError),
        (np.ones((1, 1)), {}, "0 axes", ValueError),
        (np.ones((0, 3)), {}, "holds no values", ValueError),
        ([[1, 2], [3]], {}, "do not form an array", ValueError),
        ("density.zarr", {}, "open_grid", TypeError),
        (da.ones(5)[da.ones(5) > 0], {}, "compute_chunk_sizes", ValueError),
    ],
)
def test_bad_grids(values, options, message, kind):
    with refused(message, kind):
        ld.Grid(values, **options)


@pytest.mark.parametrize(
    ("options", "message", "kind"),
    [
        ({"n": -1}, "n is -1", ValueError),
        ({"n": 2.5}, "n is 2.5, but must be a whole number", ValueError),
        ({"n": np.nan}, "whole number", ValueError),
        ({"n": 2**53 + 1}, "must lie between 0 and", ValueError),
        ({"n": True}, "whole number", TypeError),
        ({"seed": -1}, "seed is -1", ValueError),
        ({"seed": object()}, "whole number", TypeError),
        ({"dtype": "int32"}, "dtype cannot be 'int32'", ValueError),
        ({"block_rows": 0}, "block_rows is 0", ValueError),
        ({"shuffle": "no"}, "true or false", TypeError),
    ],
)
def test_bad_requests_write_nothing(options, message, kind, tmp_path):
    with refused(message, kind):
        ld.write_samples(ld.Grid(ONES), tmp_path / "out.zarr", **{"n": 10, **options})
    assert not list(tmp_path.iterdir())


def test_an_array_is_not_a_grid():
    with refused("Wrap an array in Grid", TypeError):
        ld.sample(ONES, 10)


def test_float32_is_refused_where_it_cannot_tell_cells_apart():
    with refused("float32 cannot place a point between dim_0=1000000000.25"):
        draw(ld.Grid(np.ones(5), extent=(1e9, 1e9 + 1)), dtype="float32")
