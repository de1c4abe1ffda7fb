"""`counts="rounded"`."""

import dask
import numpy as np
import pytest
import shapely
from scipy import stats

import lintdask as ld

from .. import reference
from ..helpers import draw, noise, refused, same_bytes
from ..reference import ALPHA


def cells(values, **options):
    return ld.Grid(values, quantity="mass", extent=[(0, size) for size in values.shape], **options)


def counts(grid, *n, seed=1, **options):
    points = ld.sample(grid, *n, seed=seed, counts="rounded", **options).compute()
    return np.histogramdd(points, [np.arange(size + 1) for size in grid.shape])[0]


@pytest.mark.parametrize("shape", [(1000,), (9, 300), (6, 7, 8), (3, 4, 3, 5)])
@pytest.mark.parametrize("n", [1, 333, 100_000])
def test_every_cell_is_within_one_of_its_expectation(shape, n):
    values = noise(*shape) * (noise(*shape, seed=1) > 0.5).astype(float)
    found = counts(cells(values, chunks=[-(-size // 2) for size in shape]), n, block_rows=40_001)
    assert found.sum() == n and (np.abs(found - values / values.sum() * n) < 1).all()


def test_densities_count_by_the_size_of_their_cells():
    edges = [np.array([-60.0, 0, 10, 80]), np.array([0.0, 1, 5])]
    grid = ld.Grid(
        np.ones((3, 2)),
        coords=edges,
        centering="cell",
        interpolation="constant",
        measure={0: "latitude"},
    )
    sizes = np.outer(np.diff(np.sin(np.radians(edges[0]))), [1, 4])
    points = draw(grid, 50_000, counts="rounded")
    assert (np.abs(np.histogramdd(points, edges)[0] - sizes / sizes.sum() * 50_000) < 1).all()
    north = points[points[:, 0] > 10, 0]
    assert reference.p_uniform(np.sin(np.radians(north)), *np.sin(np.radians([10, 80]))) > ALPHA


@pytest.mark.parametrize(
    "options", [{}, {"qmc": True}, {"shuffle": True, "block_rows": 9000}], ids=str
)
def test_whole_numbers_of_people_come_out_exactly(options):
    people = np.random.default_rng(0).poisson(noise(40, 300) * 2).astype("u2")
    grid = cells(people, chunks=(16, 200))
    np.testing.assert_array_equal(counts(grid, intensity=1, **options), people)
    np.testing.assert_array_equal(counts(cells(people * 10), intensity=0.1, **options), people)
    points = ld.sample(grid, intensity=1, seed=1, counts="rounded", **options).compute()
    assert min(reference.p_uniform(x % 1, 0, 1) for x in points.T) > ALPHA


@pytest.mark.slow
def test_counts_are_unbiased_over_seeds(synchronous):
    values, seeds = noise(3, 140).astype(float), 400
    grid, expected = cells(values, chunks=(2, 135)), values / values.sum() * 300
    ups = sum(counts(grid, 300, seed=seed) for seed in range(seeds)) - seeds * np.floor(expected)
    chance = expected % 1
    scores = (ups - seeds * chance) / np.sqrt(seeds * chance * (1 - chance))
    assert stats.chi2.sf(np.sum(scores**2), scores.size) > ALPHA


@pytest.mark.parametrize("share", [1 / 2, 1 / 3, 1 / 16, 1 / 256])
def test_an_even_grid_has_no_stripes(share):
    found = counts(cells(np.ones((256, 256))), intensity=share)
    power = np.abs(np.fft.fft2(found - found.mean())) ** 2 / found.sum()
    # For independent points each is exponential; a stripe would be in the hundreds or more.
    assert power.max() < 25
    assert reference.chi_square(found.sum(axis=0).reshape(16, 16).sum(axis=0), np.ones(16)) > ALPHA


def test_a_list_and_any_blocks_and_scheduler(client):
    parts = [cells(np.full((4, 4), 2.5)), cells(np.ones((4, 4)), chunks=3)]
    points = draw(parts, 1001, counts="rounded", block_rows=77)
    with dask.config.set(scheduler="synchronous"):
        assert same_bytes(points, draw(parts, 1001, counts="rounded"))
    assert (np.abs(np.histogramdd(points, [range(5)] * 2)[0] - 1001 / 16) < 2).all()


def test_a_border_leaves_the_counts_inside_it_exact():
    people = np.random.default_rng(0).poisson(40, (8, 8))
    grid, border = cells(people, dims=["y", "x"], chunks=2), shapely.box(0, 0, 4.5, 3)
    found = counts(grid, intensity=1, keep=border)
    np.testing.assert_array_equal(found[:3, :4], people[:3, :4])
    assert not found[3:].any() and not found[:, 5:].any()
    assert stats.binomtest(int(found[:3, 4].sum()), int(people[:3, 4].sum())).pvalue > ALPHA
    with refused("both keep and n"):
        counts(grid, 100, keep=border)
    assert counts(grid, 100, keep="valid").sum() == 100


def test_no_points_and_no_cells():
    assert counts(cells(np.zeros(3)), intensity=1).sum() == counts(cells(np.ones(3)), 0).sum() == 0
    with refused("boxes have none"):
        draw(ld.Boxes([[0]], [[1]], [[1, 1]]), counts="rounded")
