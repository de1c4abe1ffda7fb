"""Loose boxes, and lists of densities."""

import dask.array as da
import numpy as np
import pytest
import zarr

import lintdask as ld

from .. import reference
from ..datasets import cells_as_boxes
from ..helpers import draw, refused, same_bytes, store
from ..reference import ALPHA, p_binned, p_interpolant, rough_grid


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("shape", [(30,), (6, 7), (4, 5, 3), (3,) * 5])
def test_a_grids_cells_as_boxes(shape, qmc):
    values, coords = rough_grid(shape)
    boxes = ld.Boxes(*cells_as_boxes(values, coords), chunks=7)
    assert boxes.total_mass() == pytest.approx(reference.bin_masses(values, coords, coords).sum())
    assert boxes.bounds == tuple((line[0], line[-1]) for line in coords)
    assert p_interpolant(draw(boxes, 200_000, qmc=qmc), values, coords) > ALPHA


@pytest.mark.slow
def test_numpy_dask_and_zarr_give_the_same_bytes(tmp_path, client):
    arrays = cells_as_boxes(*rough_grid((6, 7)))
    expected = draw(ld.Boxes(*arrays, chunks=8), 1000)
    stored = [
        zarr.open_array(store(tmp_path / f"{i}.zarr", a, (5, *a.shape[1:])))
        for i, a in enumerate(arrays)
    ]
    lazy = [da.from_array(a, chunks=(11, 1, *a.shape[2:])) for a in arrays]
    for given in (
        stored,
        lazy,
        [arrays[0], lazy[1], stored[2]],
        [*arrays[:2], arrays[2].reshape(-1, 4)],
    ):
        assert same_bytes(draw(ld.Boxes(*given, chunks=8), 1000), expected)


def test_moving_a_stored_box_is_noticed(tmp_path):
    arrays = [
        zarr.create_array(tmp_path / name, data=np.array(data))
        for name, data in (("a", [[0.0]]), ("b", [[1.0]]), ("c", [[1.0, 1.0]]))
    ]
    boxes = ld.Boxes(*arrays)
    points = ld.sample(boxes, 10, seed=1)
    arrays[0][:], arrays[1][:] = 5, 6
    with refused("changed", RuntimeError):
        points.compute()
    assert draw(boxes, 10).min() > 5


def test_overlapping_parts_add():
    boxes = ld.Boxes([[0], [1]], [[2], [3]], [[1, 1], [2, 2]])
    grid = ld.Grid([4, 4], extent=(2, 4))
    edges = [np.arange(5.0)]
    assert p_binned(draw(boxes), edges, np.array([1, 3, 2, 0])) > ALPHA
    for options in ({}, {"qmc": True}, {"shuffle": True, "block_rows": 9000}):
        points = draw([boxes, grid], **options)
        assert p_binned(points, edges, np.array([1, 3, 6, 4])) > ALPHA
        assert ld.check([boxes, grid], points).passed
    assert not ld.check([boxes, grid, grid], points).passed


def test_log_densities_in_a_list_keep_their_ratio():
    parts = [
        ld.Grid(np.full(2, -1e5 + np.log(weight)), extent=(low, low + 1), quantity="log-density")
        for low, weight in ((0, 1), (5, 3))
    ]
    assert (draw(parts, 1e6) > 5).mean() == pytest.approx(0.75, abs=0.002)


def test_a_list_is_written_with_the_names_that_it_has(tmp_path):
    parts = [ld.Boxes([[0]], [[1]], [[1, 1]]), ld.Grid([1, 2], dims=["x"]), ld.Grid([0, 0])]
    run = ld.write_samples(parts, tmp_path / "out.zarr", intensity=400, seed=1)
    assert run.record["columns"] == [{"name": "x"}] and len(run.record["sources"]) == 3
    assert same_bytes(ld.read_samples(run.target), draw(parts, None, intensity=400))


def test_lists_whose_axes_disagree():
    flat = np.ones((2, 2))
    with refused("item 1 of the list"):
        draw([ld.Grid([1, 1]), ld.Grid(flat)])
    with refused("same order"):
        draw([ld.Grid(flat, dims=["x", "y"]), ld.Grid(flat, dims=["y", "x"])])
    with refused("empty"):
        draw([])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([[0], [3]], [[1], [2]], np.ones((2, 2))), "box 1 runs from 3 to 2"),
        (([[0], [np.nan]], [[1], [2]], np.ones((2, 2))), "box 1 runs from nan"),
        (([[0, 0]], [[1, 1]], [[[1, 1], [-2, 1]]]), r"\(-2\) at box 0, corner \(1, 0\)"),
        (([[0]], [[1]], np.ones((1, 3))), "corners has the shape"),
        (([0], [1], [1, 1]), r"Both must be \(m, k\)"),
    ],
)
def test_bad_boxes(arrays, message):
    with refused(message):
        draw(ld.Boxes(*arrays, chunks=1))
