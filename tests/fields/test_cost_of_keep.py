"""What a mask rules out is not read, and what it rules in is not tested."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import spatial

import lintdask as ld
from lintdask.domains import fragments
from lintdask.domains.lattice import lookup, narrowing
from lintdask.fields.shape_mask import ShapeMask
from lintdask.runtime.cache import CACHE

from .. import reference
from ..helpers import counted, draw, noise, refused, same_bytes, store
from ..pinned import DOMAINS
from ..reference import ALPHA, rough_grid
from ..sources.fitting.common import geotiff

pytestmark = pytest.mark.usefixtures("synchronous")

DISC = shapely.Point(9, 45).buffer(2)
IN_UTM = geopandas.GeoSeries([shapely.Point(5e5, 4.98e6).buffer(2e5)], crs=32632)
WORLD = {"dims": ["lat", "lon"], "extent": [(90, -90), (-180, 180)], "centering": "cell"}
#: Of the 6 × 6 chunks of the world, the one that holds both discs.
HOME = "c/1/3"


def world(source, **options):
    return ld.open_grid(source, quantity="mass", **WORLD, **options)


def counted_world(folder, values=None):
    values = noise(180, 360) if values is None else values
    counting, requests = counted(store(folder / "world.zarr", values, (30, 60)))
    return world(counting, chunks=(30, 60)), requests


def mask_in_utm(folder):
    """It reaches into other chunks, where it is 0."""
    allowed = np.zeros((100, 100), "u1")
    allowed[45:55, 45:55] = 1
    return geotiff(folder / "utm.tif", allowed, (2e4, 0, -5e5, 0, -2e4, 6e6), "EPSG:32632")


def mask_in_degrees(folder):
    lat = ("lat", np.arange(42.0, 48), {"units": "degrees_north"})
    lon = ("lon", np.arange(5.0, 12), {"units": "degrees_east"})
    return xr.DataArray(np.full((6, 7), 0.5), {"lat": lat, "lon": lon})


def mask_on_healpix(folder):
    pixels = ld.Grid(np.arange(12 * 64**2), healpix="nested")
    own = pixels.interpolate([[45.0, 9.0]])
    return ld.Grid(np.arange(12 * 64**2) == own, healpix="nested")


MASKS = {
    "a polygon": lambda folder: DISC,
    "a polygon in another system": lambda folder: IN_UTM,
    "a grid": mask_in_degrees,
    "a grid in another system": mask_in_utm,
    "a HEALPix map": mask_on_healpix,
}


# ---- Reads ----


@pytest.mark.parametrize("name", MASKS)
def test_chunks_outside_a_mask_are_read_only_for_a_runs_fingerprint(name, tmp_path):
    keep = MASKS[name](tmp_path)
    grid, requests = counted_world(tmp_path)
    points = draw(grid, 3000, keep=keep)
    assert set(requests) == {HOME}

    requests.clear()
    ld.write_samples(grid, tmp_path / "run.zarr", 3000, seed=1, keep=keep)
    others = [key for key in requests if key != HOME]
    assert len(others) == len(set(others)) == 6 * 6 - 1
    assert same_bytes(ld.read_samples(tmp_path / "run.zarr"), points)


@pytest.mark.slow
def test_datasets_and_streams_read_no_more(tmp_path):
    grid, requests = counted_world(tmp_path)
    data = ld.sample_dataset(grid, 3000, seed=1, keep=shapely.box(2, 42, 6, 46), include=["weight"])
    next(ld.stream(grid, 100, seed=1, keep=IN_UTM))
    assert float(data.weight.sum()) == pytest.approx(noise(180, 360)[44:48, 182:186].sum(), 0.1)
    assert set(requests) == {HOME}
    assert grid.total_mass() == pytest.approx(noise(180, 360).sum(dtype=float))


@pytest.mark.parametrize("order", ["nested", "ring"])
def test_few_chunks_of_a_healpix_map_are_read(order, tmp_path):
    counting, requests = counted(store(tmp_path / "sky.zarr", noise(12 * 64**2), (256,)))
    draw(ld.open_grid(counting, healpix=order, chunks=256), 3000, keep=DISC)
    assert len(set(requests)) <= 8  # Of 192.


def test_an_index_gets_all_the_masses_and_then_spares_them(tmp_path):
    path = store(tmp_path / "world.zarr", noise(180, 360), (30, 60))
    index = tmp_path / "masses.index"
    points = draw(world(path, chunks=(30, 60), index=index), 100, keep=DISC)
    again = world(path, chunks=(30, 60), index=index)
    assert again.total_mass() == pytest.approx(noise(180, 360).sum(dtype=float))
    assert again._density.last_masses.computed == 0
    assert same_bytes(draw(world(path, chunks=(30, 60)), 100, keep=DISC), points)


def test_a_peak_outside_the_region_decides_nothing(tmp_path):
    """Beside it, all the rest of a log-density would underflow."""
    values = np.log(noise(20, 20))
    values[0, 0] = 5000
    grid = ld.Grid(values, dims=["y", "x"], quantity="log-density", chunks=5)
    keep = shapely.box(8, 8, 17, 17)
    points = draw(grid, 500, keep=keep)
    ld.write_samples(grid, tmp_path / "run.zarr", 500, seed=1, keep=keep)
    assert same_bytes(ld.read_samples(tmp_path / "run.zarr"), points)


def test_a_fault_is_found_by_the_first_pass_that_reads_it(tmp_path):
    values = noise(180, 360)
    values[100, 100] = -1
    grid, _ = counted_world(tmp_path, values)
    draw(grid, 10, keep=DISC)
    with refused("negative"):
        draw(grid, 10)


def test_the_blame_for_no_mass_goes_to_the_mask_or_to_the_grid(tmp_path):
    values = np.zeros((180, 360))
    with refused("no mass to draw from"):
        draw(world(values, chunks=(30, 60)), 10, keep=DISC)
    values[100, 100] = 1
    with refused("keep is nowhere above 0"):
        draw(world(values, chunks=(30, 60)), 10, keep=DISC)


# ---- Tests of points ----


@pytest.fixture
def tested(monkeypatch):
    """The numbers of points that regions are asked about."""
    counts = []
    fill = ShapeMask.fill

    def counting(self, points, out):
        counts.append(len(points))
        fill(self, points, out)

    monkeypatch.setattr(ShapeMask, "fill", counting)
    return counts


MAPS = {
    "raster": lambda: world(np.ones((180, 360))),
    "nested": lambda: ld.Grid(np.ones(12 * 64**2), healpix="nested"),
    "ring": lambda: ld.Grid(np.ones(12 * 64**2), healpix="ring"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keep", "count"),
    [
        ("raster", DISC, "intensity"),
        ("raster", IN_UTM, "n"),
        ("nested", DISC, "n"),
        ("ring", IN_UTM, "intensity"),
    ],
)
def test_few_of_many_points_are_tested(name, keep, count, tested):
    grid = MAPS[name]()
    size = 10**6 if count == "n" else 5e9 / grid.total_mass()
    points = ld.sample(grid, seed=1, keep=keep, **{count: size}).compute()
    assert sum(tested) < 0.35 * len(points)
    places = geopandas.points_from_xy(points[::10, 1], points[::10, 0], crs=4326)
    assert (places.within(DISC) if keep is DISC else places.to_crs(32632).within(keep[0])).all()


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("most_fragments", [10**5, 3])
def test_the_three_strata_add_up_to_the_interpolant(qmc, most_fragments, tested, monkeypatch):
    """With too many cells on the border for fragments, its values stay a grid."""
    monkeypatch.setattr(narrowing, "most_fragments", lambda k: most_fragments)
    values, coords = rough_grid((14, 15))
    edges = [reference.subdivide(line, 3)[4:-5] for line in coords]
    box = shapely.box(edges[1][0], edges[0][0], edges[1][-1], edges[0][-1])
    points = draw(ld.Grid(values, coords=coords, dims=["y", "x"]), 400_000, keep=box, qmc=qmc)
    assert most_fragments == 3 or sum(tested) < 0.5 * len(points)
    masses = reference.bin_masses(values, coords, edges)
    assert reference.p_binned(points, edges, masses) > ALPHA


def test_cells_that_cannot_be_judged_are_not_cut_in_vain(monkeypatch):
    """The far side of the Earth has no place on this map, and the region reaches off it."""
    cuts = []
    cut = fragments._cut
    monkeypatch.setattr(fragments, "_cut", lambda *given: cuts.append(given[0]) or cut(*given))
    view = geopandas.GeoSeries([shapely.box(-1e7, -1e7, 1e7, 1e7)], crs="+proj=ortho +lon_0=10")
    lon = draw(world(np.ones((45, 90))), 100_000, keep=view)[:, 1]
    assert reference.p_uniform(lon, -80, 100) > ALPHA and not cuts


def test_many_specks_are_narrowed_until_most_points_pass(tested):
    """Cut only as finely as its points repay, each speck would lie in a part far larger."""
    middles = np.random.default_rng(0).uniform(1, 38, (400, 2))
    specks = shapely.union_all(shapely.buffer(shapely.points(middles), 1e-3))
    points = draw(ld.Grid(np.ones((40, 40)), dims=["y", "x"]), 70_000, keep=specks)
    assert sum(tested) < 20 * len(points)
    nearest = spatial.KDTree(middles).query(points[:, ::-1])[1]
    assert reference.chi_square(np.bincount(nearest, minlength=400), np.ones(400)) > ALPHA


def test_cells_inside_keep_their_counts_among_many_points():
    people = np.random.default_rng(0).integers(500, 1500, (40, 40))
    grid = ld.Grid(people, dims=["y", "x"], quantity="mass")
    disc = shapely.Point(20, 20).buffer(15.3)
    points = ld.sample(grid, intensity=1, counts="rounded", keep=disc, seed=1).compute()
    counts, *_ = np.histogram2d(*points.T, [np.arange(41) - 0.5] * 2)
    y, x = np.indices(people.shape)
    cells = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)
    whole = shapely.covers(disc, cells)
    assert (counts[whole] == people[whole]).all()
    expected = (people * shapely.area(disc & cells))[~whole].sum()
    assert abs(counts[~whole].sum() - expected) < 4 * expected**0.5


@pytest.mark.parametrize("name", ["affine", "healpix ring"])
def test_float32_takes_no_untested_point_out_of_a_region(name):
    """The region is some dozens of float32 numbers wide, so rounding moves many across its edge."""
    grid = DOMAINS[name]()
    y, x = draw(grid, 1)[0]
    disc = shapely.Point(x, y).buffer(40 * float(np.spacing(np.float32(max(abs(x), abs(y))))))
    points = draw(grid, 200_000, keep=disc, dtype="float32").astype(float)
    assert shapely.contains_xy(disc, points[:, 1], points[:, 0]).all()


# ---- Short cuts that must change no byte ----


@pytest.mark.parametrize(
    "options",
    [{"n": 40_000}, {"n": 40_000, "qmc": True}, {"intensity": 300, "counts": "rounded"}],
)
def test_the_points_are_the_same_if_the_trial_is_forgotten(options):
    grid = ld.Grid(noise(12, 12), dims=["y", "x"], quantity="mass", chunks=8)
    lazy = ld.sample(grid, seed=1, keep=lambda p: p[:, 0] / 24 + 0.25, block_rows=7000, **options)
    remembered = lazy.compute()
    CACHE.clear()
    assert same_bytes(lazy.compute(), remembered)


@pytest.mark.parametrize("quantity", ["density", "log-density"])
def test_one_kernel_looks_up_what_its_steps_do(quantity, monkeypatch):
    values = noise(30, 40)
    values[5:8, 9] = np.nan
    coords = [np.cumsum(noise(30, seed=1), dtype=float), np.arange(40.0)]
    options = {"coords": coords, "dims": ["y", "x"], "periodic": {"x": 40}, "chunks": (20, 40)}
    grid = ld.Grid(values, quantity=quantity, **options)
    points = draw(grid, 200_000) + np.array([0.1, 0.7])
    at_once = grid.pdf(points)
    monkeypatch.setattr(lookup, "_MANY", np.inf)
    assert same_bytes(grid.pdf(points), at_once)
