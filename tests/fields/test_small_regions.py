"""A mask that keeps little: the chunks are narrowed, and the points are still exact."""

import dask
import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import lintdask as ld
from lintdask.domains import fragments
from lintdask.runtime.cache import CACHE

from .. import reference
from ..datasets import cells_as_boxes
from ..helpers import draw, refused, same_bytes, write_some
from ..pinned import DOMAINS
from ..reference import ALPHA, rough_grid
from ..sources.fitting.common import geotiff

VALUES, COORDS = rough_grid((7, 9))
NAMES = ["y", "x"]


def world(**options):
    return ld.Grid(
        np.ones((180, 360)),
        dims=["lat", "lon"],
        extent=[(90, -90), (0, 360)],
        centering="cell",
        measure={"lat": "latitude"},
        periodic={"lon": 360},
        **options,
    )


@pytest.mark.parametrize("kind", ["grid", "boxes"])
@pytest.mark.parametrize("qmc", [False, True])
def test_the_slope_within_a_tiny_part_of_a_cell_is_kept(kind, qmc, synchronous):
    """Beside a corner of zero, the density is proportional to x + 2 y at any scale."""
    corners = np.array([[0.0, 1], [2, 3]])
    density = {
        "grid": ld.Grid(corners, dims=NAMES),
        "boxes": ld.Boxes([[0, 0]], [[1, 1]], corners[None], dims=NAMES),
    }[kind]
    side = 3e-7
    points = draw(density, 30_000, keep=shapely.box(0, 0, side, side), qmc=qmc) / side
    edges = [np.linspace(0, 1, 9)] * 2
    masses = reference.bin_masses(corners, [np.array([0.0, 1])] * 2, edges)
    assert reference.p_binned(points, edges, masses) > ALPHA
    assert reference.p_binned(points, edges, masses.T) < 1e-30


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "boxes"])
def test_scattered_specks_get_their_shares_and_their_mass(kind, synchronous):
    rng = np.random.default_rng(0)
    # Half of them lie on a vertex, and so in four cells and often in several chunks.
    middles = np.column_stack([rng.uniform(line[1], line[-2], 12) for line in COORDS])
    middles[:5] = np.column_stack([line[1:6] for line in COORDS])
    radii = rng.uniform(1e-6, 2e-6, 12)
    discs = shapely.buffer(shapely.points(middles[:, ::-1]), radii)
    values = VALUES + 1
    density = {
        "grid": ld.Grid(values, coords=COORDS, dims=NAMES, chunks=3),
        "boxes": ld.Boxes(*cells_as_boxes(values, COORDS), dims=NAMES, chunks=7),
    }[kind]
    data = ld.sample_dataset(
        density, 30_000, seed=1, keep=shapely.union_all(discs), include=["weight", "index"]
    ).compute()
    inside = shapely.contains_xy(discs[:, None], data.x.values, data.y.values)
    masses = RegularGridInterpolator(COORDS, values)(middles) * shapely.area(discs)
    assert inside.sum() == 30_000 and reference.chi_square(inside.sum(axis=1), masses) > ALPHA
    assert float(data.weight.sum()) == pytest.approx(masses.sum(), rel=0.02, abs=0)
    if kind == "boxes":
        mins, maxs, _ = cells_as_boxes(values, COORDS)
        points = np.column_stack([data.y, data.x])
        assert ((mins[data.box] < points) & (points < maxs[data.box])).all()


@pytest.mark.slow
@pytest.mark.parametrize("radius", [3.0, 3e4])
def test_a_disc_on_the_pole_is_uniform_by_area(radius, synchronous):
    disc = geopandas.GeoSeries([shapely.Point(0, 0).buffer(radius, 256)], crs=3031)
    lat, lon = draw(world(chunks=100), 5000, keep=disc).T
    assert reference.p_uniform(lon, 0, 360) > ALPHA
    rim = disc.to_crs(4326).total_bounds[3]
    assert reference.p_uniform((lat + 90) ** 2, 0, (rim + 90) ** 2) > ALPHA


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_speck_across_the_seam_of_a_periodic_axis(interpolation, dtype, synchronous):
    speck = shapely.box(-0.01, 10.2, 0.02, 10.21)
    lon = draw(world(interpolation=interpolation), 5000, keep=speck, dtype=dtype)[:, 1]
    assert lon.min() >= 0 and lon.max() < 360
    assert reference.p_uniform((lon.astype(float) + 0.01) % 360, 0, 0.03) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("name", DOMAINS)
def test_a_speck_on_every_kind_of_domain(name, synchronous):
    grid = DOMAINS[name]()
    names = (grid[0] if isinstance(grid, list) else grid).dims
    if name == "function":
        grid = ld.open_grid(grid, dims=NAMES)
    y, x = draw(grid, 1)[0, -2:]
    points = draw(grid, 3000, keep=shapely.box(x, y, x + 2e-6, y + 1e-6))
    assert points.shape == (3000, len(names))
    assert reference.p_uniform(points[:, -1], x, x + 2e-6) > ALPHA
    assert reference.p_uniform(points[:, -2], y, y + 1e-6) > ALPHA


def test_a_small_mask_in_another_system(tmp_path, synchronous):
    allowed = np.eye(4, dtype="u1") + np.eye(4, k=2, dtype="u1")
    mask = geotiff(tmp_path / "m.tif", allowed, (10, 0, 5e5, 0, -10, 5e6), "EPSG:32632")
    lat = ("lat", np.arange(-89.5, 90), {"units": "degrees_north"})
    lon = ("lon", np.arange(0.5, 360), {"units": "degrees_east"})
    grid = ld.Grid(xr.DataArray(np.ones((180, 360)), {"lat": lat, "lon": lon}))
    y, x = draw(grid, 6000, keep=mask).T
    places = geopandas.points_from_xy(x, y, crs=4326).to_crs(32632)
    pixels = (5e6 - places.y) // 10 * 4 + (places.x - 5e5) // 10
    assert (
        reference.chi_square(np.bincount(pixels.astype(int), minlength=16), allowed.ravel()) > ALPHA
    )


@pytest.mark.slow
def test_one_pixel_of_a_fine_healpix_mask(synchronous):
    mask = np.arange(12 * 256**2) == 123_456
    keep = ld.Grid(mask, healpix="nested")
    points = draw(ld.Grid(np.ones(48), healpix="ring"), 20_000, keep=keep)
    alone = draw(keep, 20_000, seed=2)
    assert (keep.interpolate(points) == 1).all()
    assert min(stats.ks_2samp(points, alone).pvalue) > ALPHA


def test_whole_cells_keep_their_counts_beside_fractions(synchronous):
    people = np.full((200, 200), 1e6)
    people[50, 60:63] = [2, 3, 0.4]
    grid = ld.Grid(people, dims=NAMES, quantity="mass")
    row = shapely.box(59.5, 49.5, 62.5, 50.5)
    counts = []
    for seed in range(40):
        points = ld.sample(grid, intensity=1, counts="rounded", keep=row, seed=seed).compute()
        counts.append(np.bincount(np.rint(points[:, 1]).astype(int) - 60, minlength=3))
    assert (np.array(counts)[:, :2] == [2, 3]).all()
    assert stats.binomtest(int(np.sum(counts, axis=0)[2]), 40, 0.4).pvalue > ALPHA


def test_an_intensity_in_a_speck_has_its_mean(synchronous):
    grid = ld.Grid(np.full((9, 9), 2.0), dims=NAMES)
    speck = shapely.Point(3.3, 4.4).buffer(1e-5)
    count = len(ld.sample(grid, intensity=1e4 / speck.area, keep=speck, seed=1))
    assert abs(count - 2e4) < 4 * 2e4**0.5


def test_a_chunk_with_too_many_cells_to_narrow_stays_whole(monkeypatch, synchronous):
    monkeypatch.setattr(fragments, "_MOST_BYTES", 2000)
    grid = ld.Grid(np.ones((40, 40)), dims=NAMES, chunks=(20, 40))
    # Many cells of the first chunk, and few of the second.
    strip = shapely.union(shapely.box(0, 3, 39, 3.5), shapely.box(5, 30, 8, 32))
    y = draw(grid, 30_000, keep=strip)[:, 0]
    assert stats.binomtest(int((y > 20).sum()), 30_000, 6 / 25.5).pvalue > ALPHA


def test_a_speck_without_mass_is_refused(synchronous):
    grid = ld.Grid(np.eye(9), dims=NAMES, quantity="mass")
    with refused("nowhere above 0"):
        draw(grid, 9, keep=shapely.box(1, 5, 1.001, 5.001))


@pytest.mark.slow
def test_the_same_bytes_on_a_cluster_and_in_a_resumed_run(client, tmp_path):
    grid = world(chunks=45)
    speck = geopandas.GeoSeries([shapely.Point(5e5, 4.98e6).buffer(9e3)], crs=32638)
    points = draw(grid, 20_000, keep=speck, block_rows=3000)
    with dask.config.set(scheduler="synchronous"):
        assert same_bytes(draw(grid, 20_000, keep=speck), points)
        write_some(2, grid, tmp_path / "a.zarr", 20_000, seed=1, keep=speck, block_rows=3000)
    CACHE.clear()
    run = ld.write_samples(grid, tmp_path / "a.zarr", 20_000, keep=speck, block_rows=3000)
    assert (run.status, run.blocks_written, run.record["format"]) == ("resumed", 5, 4)
    stored = ld.read_samples(tmp_path / "a.zarr")
    assert same_bytes(stored, points) and ld.check(grid, stored)
    assert not ld.check(grid, points[points[:, 1] < 45.05], keep=speck)


@pytest.mark.parametrize("name", ["vertices", "healpix ring"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_check_sees_within_a_speck(name, dtype, synchronous):
    grid = DOMAINS[name]()
    speck = shapely.Point(10.3, 3.2).buffer(1e-3)
    points = draw(grid, 5000, keep=speck, dtype=dtype)
    assert ld.check(grid, points, keep=speck)
    assert not ld.check(grid, points[points[:, 1] < 10.3006], keep=speck)
