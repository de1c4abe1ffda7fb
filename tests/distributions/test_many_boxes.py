"""The values of many boxes at many points, in whatever order the boxes come."""

from unittest import mock

import dask
import numpy as np
import pytest

import lintdask as ld
from lintdask.domains.boxes import tree
from lintdask.fields.reading import ChunkValues
from lintdask.runtime import cache

from ..helpers import same_bytes
from ..properties.seeds import chance, pick, seeds

pytestmark = pytest.mark.usefixtures("synchronous")


def tiles(side):
    """The squares of a board in no order, and four points for each."""
    rng = np.random.default_rng(0)
    mins = rng.permutation(np.indices((side, side)).reshape(2, -1).T)
    boxes = ld.Boxes(mins, mins + 1, np.ones((len(mins), 4)), chunks=256)
    return boxes, rng.uniform(0, side, (4 * len(mins), 2))


def near(boxes, points):
    """How many leaves of a tree of boxes meet the box around some points."""
    low, high = boxes[len(boxes) // 2 :].transpose(2, 0, 1)
    return ((low <= points.max(axis=0)) & (high >= points.min(axis=0))).all(axis=1).sum()


def searches(call):
    """How many times a point looks for its boxes, or a box for its points."""
    with (
        mock.patch.object(tree, "blend_boxes", wraps=tree.blend_boxes) as by_points,
        mock.patch.object(tree, "spread_boxes", wraps=tree.spread_boxes) as by_boxes,
    ):
        call()
    points = sum(len(each.args[3]) for each in by_points.call_args_list)
    return points + sum(near(each.args[0], each.args[3].points) for each in by_boxes.call_args_list)


@pytest.mark.parametrize("method", ["pdf", "interpolate"])
def test_ten_times_the_boxes_and_the_points_take_ten_times_the_searches(method):
    def count(side):
        boxes, points = tiles(side)
        return searches(lambda: getattr(boxes, method)(points))

    assert count(152) <= 11 * count(48)


def test_so_do_boxes_as_a_field():
    def count(side):
        boxes, points = tiles(side)
        grid = ld.Grid(np.ones((side, side)), centering="cell", extent=[(0, side)] * 2, chunks=8)
        return searches(
            ld.sample_dataset(grid, len(points) // 2, seed=1, fields={"v": boxes}).compute
        )

    assert count(104) <= 12 * count(32)


def test_without_room_in_the_cache_a_thread_reads_each_chunk_once():
    boxes, _ = tiles(48)
    points = np.random.default_rng(1).uniform(0, 48, (300_000, 2))
    with (
        dask.config.set(scheduler="threads", num_workers=2),
        mock.patch.object(cache, "cache_bytes", lambda: 0),
        mock.patch.object(ChunkValues, "load", autospec=True, side_effect=ChunkValues.load) as load,
    ):
        np.testing.assert_allclose(boxes.pdf(points), 1 / 48**2)
    assert 9 <= load.call_count <= 2 * 9


@pytest.mark.parametrize("seed", seeds(12))
def test_the_values_are_the_sums_over_the_boxes_that_hold_a_point(seed):
    rng = np.random.default_rng(seed)
    k = pick(rng, 1, 2, 3)
    count = pick(rng, 30, 300)
    mins = rng.integers(0, 12, (count, k)) * 1.0
    maxs = mins + rng.integers(0, 5, (count, k))
    values = rng.random(count)
    corners = values.repeat(2**k).reshape(count, -1)
    boxes = ld.Boxes(mins, maxs, corners, chunks=pick(rng, 3, 7, 64))

    points = rng.uniform(-1, 17, (pick(rng, 5, 100, 2000), k))
    if chance(rng, 0.5):
        points[::2] = points[0]
    points[1:4, 0] = [np.nan, np.inf, -np.inf]
    holds = ((mins < points[:, None]) & (points[:, None] < maxs)).all(axis=2)
    expected = np.where(holds.any(axis=1), holds @ values, np.nan)
    np.testing.assert_allclose(boxes.interpolate(points), expected, rtol=1e-12)

    # On faces too, a value does not depend on which other points are asked for.
    points[::3] = points[::3].round()
    alone = [boxes.interpolate([row])[0] for row in points[:20]]
    assert same_bytes(boxes.interpolate(points)[:20], alone)
