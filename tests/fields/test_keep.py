"""Thinned points follow density × keep."""

import json
import random

import dask
import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import lintdask as ld
from lintdask.runtime.cache import CACHE

from .. import reference
from ..datasets import cells_as_boxes
from ..helpers import counted, draw, noise, refused, same_bytes, store
from ..reference import ALPHA, rough_grid
from .test_columns import raster

VALUES, COORDS = rough_grid((7, 9))
KEEP_COORDS = [np.linspace(line[0], line[-1], size) for line, size in zip(COORDS, (5, 12))]
KEEP = np.random.default_rng(1).random((5, 12)) * (np.arange(12) % 6 > 2) * 0.6
keep_at = RegularGridInterpolator(KEEP_COORDS, KEEP)
EDGES = [reference.subdivide(np.union1d(a, b)) for a, b in zip(COORDS, KEEP_COORDS)]


def thinned_masses():
    """Within a bin the product is quadratic on each axis, so two Gauss points are exact."""
    nodes = [
        (e[:-1, None] + np.diff(e)[:, None] * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel()
        for e in EDGES
    ]
    mesh = tuple(np.meshgrid(*nodes, indexing="ij"))
    product = RegularGridInterpolator(COORDS, VALUES)(mesh) * keep_at(mesh)
    return product.reshape(len(nodes[0]) // 2, 2, -1, 2).mean(axis=(1, 3)) * np.outer(
        *map(np.diff, EDGES)
    )


def densities():
    grid = ld.Grid(VALUES, coords=COORDS, chunks=3)
    mins, maxs, corners = cells_as_boxes(VALUES, COORDS)
    halves = [
        ld.Boxes(mins[s], maxs[s], corners[s], chunks=5) for s in (slice(20), slice(20, None))
    ]
    return {"grid": grid, "list of boxes": halves}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "list of boxes"])
@pytest.mark.parametrize("mask", ["grid", "function"])
@pytest.mark.parametrize(
    "options", [{"n": 600_000}, {"n": 50_000, "qmc": True}, {"intensity": 9000}], ids=str
)
def test_points_follow_density_times_keep(kind, mask, options):
    keep = keep_at if mask == "function" else ld.Grid(KEEP, coords=KEEP_COORDS, chunks=4)
    points = ld.sample(densities()[kind], seed=1, keep=keep, **options).compute()
    masses = thinned_masses()
    assert reference.p_binned(points, EDGES, masses) > ALPHA
    assert reference.p_binned(points, EDGES, reference.bin_masses(VALUES, COORDS, EDGES)) < 1e-30
    mean = 9000 * masses.sum()
    assert (
        len(points) == options["n"] if "n" in options else abs(len(points) - mean) < 4 * mean**0.5
    )


@pytest.mark.slow
def test_counts_are_multinomial_over_seeds(synchronous):
    grid, n = ld.Grid(np.ones(4), quantity="mass", extent=(0, 4), chunks=2), 40
    shares = np.array([0.5, 0.1, 0.3, 0.9])

    def keep(points):
        return shares[points[:, 0].astype(int)]

    def p_value(samples):
        """Each cell's count is binomial."""
        counts = np.array([np.bincount(each[:, 0].astype(int), minlength=4) for each in samples])
        return min(
            reference.chi_square(
                np.bincount(own, minlength=n + 1), stats.binom.pmf(range(n + 1), n, p)
            )
            for own, p in zip(counts.T, shares / shares.sum())
        )

    def first_accepted(seed):
        proposed = draw(grid, 120, seed)
        return proposed[np.random.default_rng(seed).random(120) < keep(proposed)][:n]

    assert p_value([draw(grid, n, seed, keep=keep) for seed in range(250)]) > ALPHA
    assert p_value([first_accepted(seed) for seed in range(100)]) < 1e-9


@pytest.mark.slow
def test_the_same_bytes_in_any_blocks_on_any_scheduler(client, tmp_path):
    grid, keep = densities()["grid"], ld.Grid(KEEP, coords=KEEP_COORDS)
    on_cluster = draw(grid, 150_000, keep=keep, block_rows=17_000)
    with dask.config.set(scheduler="synchronous"):
        points = ld.sample(grid, 150_000, seed=1, keep=keep)
        assert same_bytes(on_cluster, points)
        CACHE.clear()
        assert same_bytes(on_cluster, points)
        shuffled = draw(grid, 150_000, keep=keep, shuffle=True)
    assert same_bytes(np.unique(shuffled, axis=0), np.unique(on_cluster, axis=0))
    ld.write_samples(grid, tmp_path / "run.zarr", 150_000, seed=1, keep=keep, block_rows=40_000)
    assert same_bytes(ld.read_samples(tmp_path / "run.zarr"), on_cluster)


@pytest.mark.parametrize("kind", ["grid", "geometry"])
@pytest.mark.parametrize("periodic", [{}, {"x": 32, "y": 32}])
def test_chunks_that_are_ruled_out_cost_nothing(kind, periodic, tmp_path):
    values, mask = np.full((32, 32), 1e30), np.zeros((32, 32))
    values[8:16, 8:16], mask[10:14, 10:14] = 1, 1e-9
    counting, requests = counted(store(tmp_path / "g.zarr", values, (8, 8)))
    grid = ld.open_grid(counting, dims=["y", "x"], chunks=8, periodic=periodic)
    grid.total_mass(), requests.clear()
    keep = ld.Grid(mask, dims=["y", "x"]) if kind == "grid" else shapely.box(9, 9, 14, 14)
    points = draw(grid, 1000, keep=keep)
    assert ((points > 9) & (points < 14)).all() and set(requests) == {"c/1/1"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_limits_of_a_mask_lose_no_place(seed):
    """Against the same mask as a function, of which nothing is known in advance."""
    rng, descending = np.random.default_rng(seed), slice(None, None, 1 - seed % 2 * 2)
    options = {
        "periodic": {0: 12} if seed % 3 else {},
        "interpolation": rng.choice(["linear", "constant"]),
        "centering": rng.choice(["vertex", "cell"]),
    }
    grid = ld.Grid(np.ones(12), coords=np.arange(12.0), chunks=2, **options)
    values = rng.choice([0, 0, 0.3, 1, 1], 24)
    line = (np.arange(24) / 2 + rng.choice([0, 0.1, -3]))[descending]
    keep = ld.Grid(
        values,
        coords=line,
        chunks=5,
        **options | {"interpolation": rng.choice(["linear", "constant"])},
    )
    edges = np.linspace(*grid.bounds[0], 2001)
    masses = np.nan_to_num(keep.interpolate(reference.subdivide(edges, 2)[1::2, None]))
    cdf = np.append(0, np.cumsum(masses)) / masses.sum()
    assert (
        stats.kstest(draw(grid, 20_000, keep=keep)[:, 0], lambda x: np.interp(x, edges, cdf)).pvalue
        > ALPHA
    )


def test_a_geometry_goes_by_the_names_of_the_axes():
    ring = shapely.box(1, 4, 3, 8).difference(shapely.box(1.5, 5, 2.5, 7))
    for dims in (["x", "t", "y"], ["lat", "lon", "t"]):
        points = draw(
            ld.Grid(np.ones((9, 9, 9)), dims=dims, chunks=2), 20_000, keep=ring, dtype="float32"
        )
        x, y = points.T[[0, 2] if dims[0] == "x" else [1, 0]]
        assert shapely.contains_xy(ring, x, y).all()
        assert stats.binomtest(int((y < 5).sum()), len(y), 1 / 3).pvalue > ALPHA
    with refused("which axes are x and y"):
        draw(ld.Grid(np.ones((9, 9))), keep=ring)
    with refused("no area"):
        draw(ld.Grid(np.ones((9, 9)), dims=["y", "x"]), keep=ring.boundary)
    bow_tie = shapely.Polygon([(0, 0), (8, 8), (8, 0), (0, 8)])
    y, x = draw(ld.Grid(np.ones((9, 9)), dims=["y", "x"]), 1000, keep=bow_tie).T
    assert (np.abs(y - 4) <= np.abs(x - 4)).all()


def test_geojson_and_geopandas_are_brought_to_the_grids_system(tmp_path):
    region = geopandas.GeoSeries(
        [shapely.box(14.5, 50.2, 15, 50.5), shapely.box(15, 50.2, 15.5, 50.3)], crs=4326
    )
    (path := tmp_path / "border.geojson").write_text(json.dumps(region.__geo_interface__))
    grid = ld.Grid(
        raster(np.ones((9, 7)), np.linspace(5.5e6, 5.7e6, 9), np.linspace(4e5, 6e5, 7), 32633)
    )
    for keep in (path, region, region.to_crs(3857).to_frame("geometry")):
        y, x = draw(grid, 3000, keep=keep).T
        places = geopandas.GeoSeries(geopandas.points_from_xy(x, y), crs=32633).to_crs(4326)
        assert places.within(region.union_all().buffer(1e-6)).all()
        assert stats.binomtest(int((places.x > 15).sum()), 3000, 1 / 4).pvalue > ALPHA
    path.write_text('{"type": "Polygon"}')
    with refused("border.geojson is not valid GeoJSON"):
        draw(grid, keep=path)


def test_a_region_west_of_greenwich_on_longitudes_up_to_360():
    lon = ("lon", np.arange(0.0, 360, 10), {"units": "degrees_east"})
    grid = ld.Grid(
        xr.DataArray(np.ones((9, 36)), {"lat": np.arange(9.0), "lon": lon}),
        periodic={"lon": 360},
        chunks=4,
    )
    x = draw(grid, 3000, keep=shapely.box(-30, 0, 10, 9))[:, 1]
    assert reference.p_uniform((x + 30) % 360, 0, 40) > ALPHA


def test_valid_leaves_out_the_cells_that_are_missing():
    values = noise(9, 8).astype(float)
    values[np.random.default_rng(0).random(values.shape) < 0.3] = np.nan
    coords = [np.arange(9.0), np.arange(8.0)]
    edges = [reference.subdivide(line) for line in coords]
    own = np.ix_(*(np.rint((e[:-1] + e[1:]) / 2).astype(int) for e in edges))
    masses = reference.bin_masses(np.nan_to_num(values), coords, edges) * ~np.isnan(values)[own]
    assert reference.p_binned(draw(ld.Grid(values, chunks=4), keep="valid"), edges, masses) > ALPHA
    assert same_bytes(draw(ld.Grid([1, 2]), keep="valid"), draw(ld.Grid([1, 2])))
    with refused("boxes have only corners"):
        draw(ld.Boxes([[0]], [[1]], [[1, np.nan]]), keep="valid")


@pytest.mark.slow
def test_no_valid_point_of_the_chlorophyll_lies_in_a_missing_cell(real_data):
    path = real_data / "chlorophyll.zarr"
    grid, stored = (
        ld.open_grid(path, isel={"time": 0}),
        xr.open_zarr(path, consolidated=False).isel(time=0),
    )
    (values,) = (v.load() for v in stored.data_vars.values() if v.dims == ("lat", "lon"))

    def in_missing_cells(**options):
        data = ld.sample_dataset(grid, 300_000, seed=1, **options).compute()
        return int(values.sel(lat=data.lat, lon=data.lon, method="nearest").isnull().sum())

    assert in_missing_cells(keep="valid") == 0 < in_missing_cells()


def test_an_acceptance_too_low_is_refused_with_its_estimate():
    grid = ld.Grid([1, 1])
    with refused(r"acceptance of keep is about (9\.\de-05|1\.\de-04), so .* about 1e\+13"):
        ld.sample(grid, 10**9, seed=1, keep=lambda p: p[:, 0] < 1e-4)
    with refused("acceptance of keep is about"):
        ld.sample(grid, intensity=1e12, seed=1, keep=lambda p: p[:, 0] < 1e-4)
    with refused("passed none of .* nowhere above 0"):
        ld.sample(grid, 10, seed=1, keep=lambda p: p[:, 0] > 1)


def test_a_mask_that_does_not_repeat_itself_is_an_error(synchronous):
    rng = random.Random(0)
    points = ld.sample(ld.Grid([1, 1]), 1000, keep=lambda p: np.full(len(p), rng.uniform(0.3, 1)))
    CACHE.clear()  # As on another worker.
    with refused("the same value for a point each time", RuntimeError):
        points.compute()


def test_thinned_quasi_random_points_stay_even():
    def error(**options):
        means = [
            draw(ld.Grid([1, 1]), 30_000, s, keep=lambda p: p[:, 0], **options).mean()
            for s in range(8)
        ]
        return np.sqrt(np.mean((np.array(means) - 2 / 3) ** 2))

    assert error(qmc=True) < error() / 4


def test_a_variable_called_valid_in_capitals_is_a_mask(synchronous):
    data = xr.Dataset({"rho": ("x", np.ones(4)), "Valid": ("x", [0, 0, 0, 1])})
    assert draw(ld.open_grid(data, variable="rho"), 99, keep="Valid").min() > 2.5
    assert draw(ld.open_grid(data, variable="rho"), 99, keep="VALID").min() < 2.5
