"""The pdf, the moments and the marginals, against quadrature of SciPy's interpolant."""

import dask
import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from pytest import approx
from scipy.stats import qmc

import lintdask as ld

from .. import reference
from ..datasets import cells_as_boxes
from ..helpers import counted, draw, noise, refused, same_bytes, store
from .cases import KINDS, Case


@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_pdf_and_moments_with_measures_and_periods(kind):
    case = Case(*kind)
    grid, (nodes, masses), points = case.grid, case.masses(), case.inside(3000)
    assert grid.log_total_mass() == approx(np.log(masses.sum()), abs=1e-10)
    assert_allclose(grid.pdf(points), case.density(points) / masses.sum(), 1e-9)
    assert_allclose(grid.logpdf(points), np.log(grid.pdf(points)), atol=1e-12)
    assert_allclose(grid.pdf(points + np.array([0, 14, 0])), grid.pdf(points), 1e-9)
    assert_allclose(grid.mean(), np.average(nodes, 0, masses), 1e-9)
    assert_allclose(grid.cov(), np.cov(nodes.T, aweights=masses, bias=True), 1e-8, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_marginals(kind):
    case = Case(*kind)
    both, total = case.grid.marginal(["r", "t"]), case.masses()[1].sum()
    assert both.dims == ("r", "t") and both.total_mass() == approx(total)
    for lat, t, r in case.inside(8):
        at = [([x], [1.0]) for x in (lat, t, r)]
        along = case.masses(case.rule(0), at[1], at[2])[1].sum()
        assert both.pdf([[r, t]])[0] == approx(along / total)
        across = case.masses(at[0], case.rule(1), case.rule(2))[1].sum()
        assert case.grid.marginal("lat").pdf([[lat]])[0] == approx(across / total)
    assert ld.check(both, draw(case.grid, 300_000)[:, [2, 1]])


def test_amounts_for_cells():
    grid = ld.Grid([[1, 3], [0, 4]], [[0, 1, 3], [0, 2, 6]], quantity="mass")
    assert grid.pdf([[0.5, 1], [0.5, 3], [2, 1], [2, 3]]) == approx(
        np.array([1 / 2, 3 / 4, 0, 4 / 8]) / 8
    )
    assert grid.mean() == approx([1.25, (1 + 7 * 4) / 8])
    assert grid.marginal([1]).pdf([[1], [3]]) == approx([1 / 16, 7 / 32])


def test_outside_and_missing():
    grid = ld.Grid([1, np.nan, 1])
    found = grid.pdf([[-0.1], [0.5], [1], [np.inf], [np.nan]])
    assert_allclose(found, [0, 0.5, 0, 0, np.nan])
    assert grid.logpdf([[3]]) == [-np.inf] and grid.pdf(np.empty((0, 1))).shape == (0,)


@pytest.mark.parametrize("offset", [5e4, -5e4])
@pytest.mark.parametrize("make", ["grid", "boxes"])
def test_a_log_density_with_any_offset(offset, make):
    values, coords = reference.rough_grid((6, 5))
    plain, options = ld.Grid(values, coords), {"quantity": "log-density", "chunks": 3}
    with np.errstate(divide="ignore"):
        logs = np.log(values) + offset
    if make == "grid":
        given = ld.Grid(logs, coords, **options)
        assert_allclose(
            given.marginal(1).pdf(x := coords[1][:, None]), plain.marginal(1).pdf(x), 1e-9
        )
    else:
        given = ld.Boxes(*cells_as_boxes(logs, coords), **options)
    points = draw(plain, 2000)
    assert given.log_total_mass() - offset == approx(np.log(plain.total_mass()), abs=1e-9)
    assert_allclose(given.pdf(points), plain.pdf(points), 1e-9)
    assert_allclose(given.mean(), plain.mean(), 1e-9)
    assert_allclose(given.cov(), plain.cov(), 1e-8)


def test_far_tails_of_a_log_density():
    x = np.linspace(-60, 60, 121)
    grid = ld.Grid(-(x[:, None] ** 2 + x**2) / 2, [x, x], quantity="log-density", chunks=50)
    assert grid.logpdf([[50, 50]])[0] == approx(-2500 - np.log(2 * np.pi))
    assert grid.marginal(0).logpdf([[50]])[0] == approx(-1250 - np.log(2 * np.pi) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize(
    ("k", "decades", "measure"),
    [(2, 100, None), (4, 100, None), (2, 250, None), (1, 150, "spherical"), (2, 100, "spherical")],
)
def test_values_and_cells_that_span_many_decades(k, decades, measure, chunks):
    """Each axis has the same mass in every step of its logarithm."""
    line, power = np.logspace(-decades / 2, decades / 2, 21), 3 if measure else 1
    logs = -power * sum(np.ix_(*[np.log(line)] * k))
    grid = ld.Grid(logs, [line] * k, quantity="log-density", measure=measure, chunks=chunks)
    along = np.trapezoid(line**-power, line**power / power)
    assert grid.log_total_mass() == approx(k * np.log(along), abs=1e-9)
    samples = [draw(grid, 20_000), draw(grid, 20_000, qmc=True)]
    u = np.random.default_rng(1).random((20_000, k))
    if power * decades <= 300:
        samples.append(grid.from_uniform(u))
    else:
        with refused("dim_0 differ in size by more than 300 decades"):
            grid.from_uniform(u)
    for points in samples:
        for column in points.T:
            assert reference.p_binned(column[:, None], [line], np.ones(20)) > reference.ALPHA
    assert ld.check(grid, draw(grid, 20_000))
    assert grid.marginal(0).log_total_mass() == approx(k * np.log(along), abs=1e-9)
    assert grid.mean() == approx(grid.marginal(0).mean()[0], rel=1e-6)


def test_boxes_and_plain_values_that_span_many_decades():
    line = np.logspace(-140, 140, 15)
    values = np.outer(1 / line, 1 / line)
    expected = np.trapezoid(1 / line, line) ** 2
    assert ld.Grid(values, [line, line]).total_mass() == approx(expected)
    assert ld.Boxes(*cells_as_boxes(values, [line, line])).total_mass() == approx(expected)


def test_overlapping_boxes_add():
    boxes = ld.Boxes([[0], [1]], [[2], [3]], [[1, 1], [0, 2]])
    assert boxes.pdf([[0.5], [1.5], [2.5], [4]]) == approx(np.array([1, 1.5, 1.5, 0]) / 4)
    assert boxes.mean() == approx([(1 + 7 / 3) / 2])
    assert boxes.cov() == approx(np.array([[(1 / 3 + 2 / 9) / 2 + 4 / 9]]))


def test_out_of_core_on_a_cluster(tmp_path, client):
    values = noise(20, 12, 9)
    grid = ld.open_grid(store(tmp_path / "g.zarr", values, (7, 5, 4)), chunks=(7, 5, 4))
    points = np.random.default_rng(0).uniform(0, 8, (500, 3))
    lazy = grid.pdf(da.from_array(points, 200))
    assert isinstance(lazy, da.Array)
    found = lazy.compute(), grid.mean(), grid.cov(), draw(grid.marginal([2, 0]), 100)
    with dask.config.set(scheduler="synchronous"):
        local = ld.Grid(values, chunks=(7, 5, 4))
        expected = local.pdf(points), local.mean(), local.cov(), draw(local.marginal([2, 0]), 100)
    assert all(map(same_bytes, found, expected))


def test_moments_are_kept_until_the_values_change(tmp_path):
    values = np.ones(4)
    grid = ld.Grid(values)
    assert grid.mean() == [1.5]
    values[:] = 0, 0, 0, 1
    assert grid.mean() == approx([8 / 3])
    source, requests = counted(store(tmp_path / "g.zarr", noise(8), (4,)))
    stored = ld.open_grid(source)
    stored.mean(), requests.clear(), stored.cov()
    assert not requests


def sky_image():
    header = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 40, "CRVAL2": 60}
    header |= {"CDELT1": -0.5, "CDELT2": 0.5, "CRPIX1": 4, "CRPIX2": 3}
    return ld.Grid(fits.PrimaryHDU(noise(6, 8), fits.Header(header.items())))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ld.Grid(noise(5, 6), affine=[[1, 2, 3], [-1, 0.5, 0]]),
        sky_image,
        lambda: ld.Grid(noise(12 * 16**2), healpix="ring"),
    ],
    ids=["affine", "wcs", "healpix"],
)
def test_placed_grids(make):
    grid = make()
    low, high = np.transpose(grid.bounds)
    points = qmc.scale(qmc.Sobol(2, rng=1).random(2**17), low, high)
    weights = grid.pdf(points) * np.prod(high - low) / len(points)
    assert weights.sum() == approx(1, abs=0.004)
    drawn = draw(grid, 400_000, qmc=True)
    for mean in (np.average(points, 0, weights), grid.mean()):
        assert (np.abs(mean - drawn.mean(axis=0)) < 0.008 * drawn.std(axis=0)).all()
    assert_allclose(np.diag(grid.cov()), drawn.var(axis=0), 0.004)


def test_marginals_of_a_placed_grid():
    values = noise(3, 48)
    grid = ld.Grid(values, healpix="nested", dims=["t", "pixel"], centering="cell")
    assert grid.marginal("t").pdf([[0], [2]]) == approx(values.sum(axis=1)[::2] / values.sum())
    sky = grid.marginal(["lat", "lon"])
    assert sky.total_mass() == approx(grid.total_mass()) and ld.check(sky, draw(grid)[:, 1:])
    with refused("placed together"):
        grid.marginal(["lat"])


def test_bad_arguments():
    grid, empty = ld.Grid(np.ones((3, 3)), dims=["y", "x"]), ld.Grid([0, 0])
    for dims, message in ((["X"], "Did you mean 'x'"), (["x", 1], "x twice"), ([], "total_mass")):
        with refused(message):
            grid.marginal(dims)
    with refused(r"needs \(n, 2\)"):
        grid.pdf([1, 1, 1])
    assert empty.log_total_mass() == -np.inf
    for call in (empty.mean, empty.cov, lambda: empty.pdf([[0.5]])):
        with refused("has no mass"):
            call()
    with refused("held in memory"):
        ld.Grid(da.ones((2**13,) * 4, chunks=2**11)).marginal([0, 1, 2])
