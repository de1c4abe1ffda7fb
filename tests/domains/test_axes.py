"""Centring, interpolation, quantity, period, measure and direction."""

import numpy as np
import pytest
from scipy import stats

import lintdask as ld

from ..helpers import draw, noise, refused, same_bytes
from ..reference import ALPHA, p_binned, p_interpolant, p_uniform, subdivide

EDGES = np.array([0.0, 1.0, 1.5, 3.0, 4.0, 6.0])
CENTRES = (EDGES[:-1] + EDGES[1:]) / 2
VALUES = np.array([3.0, 0.0, 1.0, 5.0, 2.0])


def equivalent(centering, interpolation, periodic):
    """VALUES under those options, as coords and a function of x, and the function's kinks."""
    if centering == "cell":
        coords, nodes, low, high = EDGES, CENTRES, 0.0, 6.0
    else:
        coords, nodes, low, high = CENTRES, CENTRES, 0.5, 6.5 if periodic else 5.0
    around = np.concatenate([nodes - 6, nodes, nodes + 6]) if periodic else nodes

    def density(x):
        if interpolation == "linear":
            return np.interp(x, nodes, VALUES, period=6 if periodic else None)
        if centering == "cell":
            return VALUES[np.searchsorted(EDGES, x) - 1]
        return VALUES[np.abs(x[:, None] - around).argmin(axis=1) % 5]

    kinks = np.concatenate([EDGES, subdivide(around), [low, high]])
    return coords, density, np.unique(np.clip(kinks, low, high))


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize("centering", ["vertex", "cell"])
def test_every_kind_of_axis(centering, interpolation, periodic, direction, k):
    coords, density, kinks = equivalent(centering, interpolation, periodic)
    edges = subdivide(kinks, 4)
    masses = density((edges[:-1] + edges[1:]) / 2) * np.diff(edges)
    other = [0, 0.5, 1] if centering == "cell" else [0, 1]
    values = np.multiply.outer(VALUES[::direction], np.ones((2,) * (k - 1)))
    for chunk, qmc in ((5, False), (2, False), (1, False), (3, True)):
        grid = ld.Grid(
            values,
            coords=[coords[::direction]] + [other] * (k - 1),
            centering=centering,
            interpolation=interpolation,
            periodic={0: 6} if periodic else None,
            chunks={0: chunk},
        )
        assert grid.bounds[0] == (edges[0], edges[-1])
        assert grid.total_mass() == pytest.approx(masses.sum(), rel=1e-13)
        points = draw(grid, 50_000, seed=chunk, qmc=qmc)
        assert p_binned(points[:, :1], [edges], masses) > ALPHA
        assert points.shape == (50_000, k)
        if k > 1:
            assert p_uniform(points[:, -1], 0, 1) > ALPHA
    assert ld.check(grid, points).passed


def test_a_density_against_a_mass():
    options = {"coords": [[0, 1, 1001]], "centering": "cell"}
    assert np.median(draw(ld.Grid([1, 1], **options), 1e6)) == pytest.approx(500.5, abs=2)
    counted = ld.Grid([1, 1], quantity="mass", **options)
    assert (draw(counted, 1e6) < 1).mean() == pytest.approx(0.5, abs=0.002)
    assert counted.total_mass() == 2


@pytest.mark.parametrize(
    "options", [{"extent": (0, 4)}, {"coords": [0.5, 1.5, 2.5, 3.5]}, {"coords": range(5)}]
)
def test_constant_cells_are_uniform_out_to_the_edges(options):
    grid = ld.Grid(np.ones(4), centering="cell", **options)
    assert grid.bounds == ((0, 4),)
    assert p_uniform(draw(grid)[:, 0], 0, 4) > ALPHA


def test_a_descending_axis_samples_like_its_mirror():
    values, lat = noise(3, 4), np.array([10.0, 0.0, -10.0])
    points = draw(ld.Grid(values, coords=[lat, range(4)]))
    assert p_interpolant(points, values[::-1], [lat[::-1], np.arange(4.0)], 4) > ALPHA


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize(
    ("lat", "centering"),
    [
        (np.linspace(90, -90, 7), "vertex"),
        (np.linspace(-75, 75, 6), "cell"),
        (np.linspace(-90, 90, 7), "cell"),
    ],
    ids=["vertices at the poles", "cells", "centres at the poles"],
)
def test_a_constant_globe_is_uniform_in_the_sine(lat, centering, interpolation):
    grid = ld.Grid(
        np.ones((len(lat), 4)),
        coords=[lat, [0, 90, 180, 270]],
        dims=["lat", "lon"],
        measure={"lat": "latitude"},
        periodic={"lon": 360},
        centering=centering,
        interpolation=interpolation,
    )
    assert grid.total_mass() == pytest.approx(4 * np.pi * (180 / np.pi) ** 2)
    points = draw(grid)
    assert p_uniform(np.sin(np.radians(points[:, 0])), -1, 1) > ALPHA
    assert p_uniform(points[:, 1], *grid.bounds[1]) > ALPHA


def test_interpolation_is_in_the_measures_coordinate():
    lat, values = np.array([-80.0, 10.0, 85.0]), np.array([1.0, 0.0, 4.0])
    points = draw(ld.Grid(values, coords=lat, measure="latitude"))
    assert p_interpolant(np.sin(np.radians(points)), values, [np.sin(np.radians(lat))], 16) > ALPHA


def test_a_constant_field_fills_the_ball():
    grid = ld.Grid(
        np.ones((4, 3, 5)),
        extent=[(0, 2), (0, np.pi), (0, 2 * np.pi)],
        measure=["spherical", "colatitude", "linear"],
        periodic={2: 2 * np.pi},
    )
    assert grid.total_mass() == pytest.approx(4 / 3 * np.pi * 8)
    r, theta, phi = draw(grid).T
    for x in (r * np.cos(theta), r * np.sin(theta) * np.cos(phi)):
        assert stats.kstest(x / 2, lambda t: (2 + 3 * t - t**3) / 4).pvalue > ALPHA


def test_a_constant_field_fills_the_disc():
    r = draw(ld.Grid(np.ones(3), extent=(0, 3), measure="cylindrical"))[:, 0]
    assert p_uniform(r**2, 0, 9) > ALPHA


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_wrap_cell(dtype):
    x = draw(ld.Grid([1, 0, 0, 1], periodic={0: 4}), 1e6, dtype=dtype)
    assert (x > 3).mean() == pytest.approx(0.5, abs=0.002)
    assert x.min() >= 0 and x.max() < 4


def test_a_repeated_end_point_leaves_no_wrap_cell():
    grid = ld.Grid([1, 0, 1], coords=[0, 180, 360], periodic={0: 360})
    assert p_interpolant(draw(grid), np.array([1, 0, 1]), [np.array([0.0, 180, 360])], 8) > ALPHA


def test_a_missing_cell_is_empty_if_constant_and_tapered_if_linear():
    values = [1, np.nan, 1]
    x = draw(ld.Grid(values, extent=(0, 3), centering="cell", interpolation="constant"))
    assert not ((x >= 1) & (x <= 2)).any()
    x = draw(ld.Grid(values, extent=(0, 3), centering="cell"))
    assert ((x > 1) & (x < 2)).mean() == pytest.approx(1 / 8, abs=0.005)
    with refused(r'missing at dim_0=1, index \(1\)\. Pass missing="zero"'):
        draw(ld.Grid(values, missing="error"))


def test_masked_values_are_missing():
    assert ld.Grid(np.ma.array([1, 99, 1], mask=[0, 1, 0]), quantity="mass").total_mass() == 2


@pytest.mark.parametrize("offset", [-1e5, 0, 1e5])
def test_a_log_density_samples_like_its_shifted_exponential(offset):
    logs = np.random.default_rng(0).normal(0, 2, (9, 8))
    logs[:4, :4], logs[8, 0] = -np.inf, -1e300
    points = draw(ld.Grid(logs + offset, quantity="log-density", chunks=4))
    assert p_interpolant(points, np.exp(logs), [np.arange(9.0), np.arange(8.0)]) > ALPHA


def test_an_extent_gives_the_same_bytes_as_its_coordinates():
    values = noise(37)
    assert same_bytes(
        draw(ld.Grid(values, extent=(0.1, 7.3))),
        draw(ld.Grid(values, coords=np.linspace(0.1, 7.3, 37))),
    )


def test_an_axis_of_length_one_is_dropped_unless_it_is_a_given_cell():
    assert ld.Grid(np.ones((1, 3, 1)), dims=["a", "b", "c"]).dims == ("b",)
    slab = ld.Grid(np.ones((1, 3)), extent=[(0, 2), (0, 3)], centering="cell")
    assert slab.total_mass() == 6
    assert p_uniform(draw(slab)[:, 0], 0, 2) > ALPHA


def test_the_repr_says_how_a_grid_is_read():
    grid = ld.Grid(
        np.ones((3, 4), "f4"),
        dims=["lat", "lon"],
        extent=[(90, -90), (0, 360)],
        measure={"lat": "latitude"},
        periodic={"lon": 360},
        chunks=2,
    )
    assert repr(grid).splitlines() == [
        "<lintdask.Grid of a NumPy array>",
        "  float32 density, linear interpolation, 4 chunks of 2 × 2",
        "  lat  3 vertices from -90 to 90, descending, latitude measure",
        "  lon  4 vertices from 0 to 360, period 360",
    ]
