"""Values at points, against SciPy."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import lintdask as ld

from ..datasets import cells_as_boxes
from ..helpers import counted, noise, refused, same_bytes, store
from ..reference import rough_grid

FORWARD = {
    "linear": lambda x: x,
    "latitude": lambda x: np.sin(np.radians(x)),
    "colatitude": np.cos,
    "cylindrical": np.square,
    "spherical": lambda x: x**3,
}


def random_axis(rng, cells):
    """The options of an axis; its nodes, padded to its ends; and the value at each of them."""
    size, measure = rng.integers(2, 13), rng.choice([*FORWARD, "linear", "linear", "linear"])
    edges = np.cumsum(rng.uniform(0.3, 1, size + 1))
    edges *= {"latitude": 80, "colatitude": 3}.get(measure, 10) / edges[-1]
    edges = edges[::-1] if rng.random() < 0.5 else edges
    nodes = (edges[:-1] + edges[1:]) / 2 if cells else edges[:-1]
    order, period = np.argsort(nodes), None
    line, index = nodes[order], order
    if measure == "linear" and rng.random() < 0.5:
        period = np.ptp(edges)
        line = np.r_[line[-1] - period, line, line[0] + period]
        index = np.r_[order[-1], order, order[0]]
    elif cells:
        line, index = np.r_[edges.min(), line, edges.max()], np.r_[order[0], order, order[-1]]
    return edges if cells else nodes, size, str(measure), period, line, index


def scipy_at(values, axes, points):
    *_, measures, _, lines, indices = zip(*axes)
    nodes = [FORWARD[m](line) for m, line in zip(measures, lines)]
    places = np.column_stack([FORWARD[m](x) for m, x in zip(measures, points.T)])
    known = ~np.isnan(padded := values[np.ix_(*indices)])
    total, weight = (
        RegularGridInterpolator(nodes, each, bounds_error=False)(places)
        for each in (np.where(known, padded, 0), known.astype(float))
    )
    with np.errstate(invalid="ignore"):
        return total / weight


def grid_on(values, axes, cells, **options):
    coords, _, measures, periods, *_ = zip(*axes)
    periodic = {d: period for d, period in enumerate(periods) if period}
    centering = "cell" if cells else "vertex"
    return ld.Grid(
        values, coords=coords, measure=measures, periodic=periodic, centering=centering, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_values_equal_scipys_on_every_kind_of_axis(seed):
    rng = np.random.default_rng(seed)
    k, cells = 1 + seed % 4, seed % 3 == 0
    axes = [random_axis(rng, cells) for _ in range(k)]
    values = rng.normal(size=[axis[1] for axis in axes])
    values[rng.random(values.shape) < 0.3 * (seed % 2)] = np.nan
    grid = grid_on(values, axes, cells, chunks=rng.integers(1, 8, k).tolist())
    points = rng.uniform(*np.transpose(grid.bounds), (3000, k))
    found = grid.interpolate(points)
    assert_allclose(found, scipy_at(values, axes, points), rtol=1e-9, atol=1e-10)
    assert same_bytes(found, grid_on(values, axes, cells).interpolate(points))
    turns = rng.integers(-2, 3, points.shape) * [axis[3] or 0 for axis in axes]
    assert_allclose(grid.interpolate(points + turns), found, rtol=1e-7, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(32, 32, 32), (40, 70, 27), (1, 64, 64)])
def test_a_field_in_other_chunks_and_another_resolution_and_order(chunks, tmp_path):
    grid = ld.Grid(noise(20, 24, 28), dims=["z", "y", "x"], extent=(0, 1), chunks=10)
    values, lines = noise(64, 70, 75, seed=1) - 1, [np.linspace(0, 1, n) for n in (64, 70, 75)]
    field = ld.open_grid(
        store(tmp_path / "f.zarr", values, chunks), dims=list("xzy"), extent=(0, 1), chunks=chunks
    )
    flat = ld.Grid(values[:, 0, 0], dims=["x"], extent=(0, 1))
    data = ld.sample_dataset(grid, 200_000, seed=1, fields={"v": field, "w": flat}).compute()
    expected = RegularGridInterpolator(lines, values.astype(float))((data.x, data.z, data.y))
    assert_allclose(data.v, expected, atol=1e-11)
    assert_allclose(data.w, np.interp(data.x, lines[0], values[:, 0, 0]), atol=1e-11)


def test_vertices_give_their_own_values_and_outside_is_missing():
    values = np.array([[1e-30, np.nan, 3], [4, np.inf, 1e-30]])
    grid, nodes = ld.Grid(values, chunks=(1, 2)), np.indices((2, 3)).reshape(2, -1).T
    assert_array_equal(grid.interpolate(nodes), values.ravel())
    outside = [[-1e-9, 0], [0, 2 + 1e-9], [np.nan, 0], [np.inf, 0]]
    assert np.isnan(grid.interpolate(outside)).all()
    assert grid.interpolate(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "i8", "bool", "f4"])
@pytest.mark.parametrize("periodic", [{}, {"x": 7}])
def test_constant_interpolation_keeps_the_type(dtype, periodic):
    values = (np.arange(35).reshape(5, 7) + (2**60 if dtype == "i8" else 0)).astype(dtype)
    coords = [[4, 3, 2, 1, 0], np.arange(7)]
    grid = ld.Grid(
        values,
        dims=["y", "x"],
        coords=coords,
        interpolation="constant",
        chunks=3,
        periodic=periodic,
    )
    points = np.random.default_rng(0).uniform(0, [4, 7 if periodic else 6], (2000, 2))
    found, (y, x) = grid.interpolate(points), np.rint(points).astype(int).T
    assert found.dtype == np.dtype(dtype).newbyteorder("=")
    assert_array_equal(found, values[4 - y, x % 7])


def test_a_missing_label_is_the_fill_value_or_an_extreme():
    labels = xr.DataArray(np.array([5, -9, 7], "i2"), dims="x", attrs={"_FillValue": -9})
    assert ld.Grid(labels, interpolation="constant").interpolate([[0], [1], [9]]).tolist() == [
        5,
        -9,
        -9,
    ]
    masked = np.ma.masked_equal(np.array([5, 6, 7], "u1"), 6)
    assert ld.Grid(masked, interpolation="constant").interpolate([[1], [9]]).tolist() == [255, 255]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"interpolation": "constant"}, {"periodic": {0: 3}}])
@pytest.mark.parametrize("extent", [(0, 3), (3, 0)])
def test_a_long_even_axis(options, extent):
    values, x = noise(2**20 + 7), np.random.default_rng(0).uniform(0, 3, 5000)
    x = np.r_[x, x * 1e-5, 3 - x * 1e-5][:, None]
    even = ld.Grid(values, extent=extent, centering="cell", **options)
    listed = ld.Grid(
        values, coords=np.linspace(*extent, len(values) + 1), centering="cell", **options
    )
    assert_allclose(even.interpolate(x), listed.interpolate(x), atol=1e-7)


def test_cells_with_gaps_between_them():
    bounds = (("t", "ends"), [[0, 1], [2, 3], [3, 5]])
    data = xr.Dataset(
        {"v": ("t", [1.0, 2, 3]), "b": bounds}, {"t": ("t", [0.5, 2.5, 4], {"bounds": "b"})}
    )
    found = ld.open_grid(data, interpolation="constant").interpolate([[0.9], [1.5], [2.1], [4.9]])
    assert_array_equal(found, [1, np.nan, 2, 3])


def kinds_of_array(tmp_path, values):
    path = store(tmp_path / "v.zarr", values, (8, 8))
    lazy = da.from_zarr(str(path))
    with dask.config.set(scheduler="synchronous"):
        xr.DataArray(values, dims=["dim_0", "dim_1"], name="v").to_netcdf(tmp_path / "v.nc")
    np.save(tmp_path / "v.npy", values)
    same = lazy + (lazy.max() - lazy.max())
    return [values, path, tmp_path / "v.nc", tmp_path / "v.npy", lazy * 1, same, lazy.persist()]


@pytest.mark.slow
@pytest.mark.parametrize("where", ["synchronous", "client"])
def test_numpy_and_dask_points_and_every_kind_of_grid_agree(where, request, tmp_path):
    request.getfixturevalue(where)
    values, points = noise(40, 40), np.random.default_rng(0).uniform(0, 39, (3000, 2))
    expected = RegularGridInterpolator([np.arange(40)] * 2, values.astype(float))(points)
    lazy = da.from_array(points, chunks=(1700, 1))
    for source in kinds_of_array(tmp_path, values):
        grid = ld.open_grid(source, chunks=8 if source is values else 16)
        assert_allclose(found := grid.interpolate(points), expected, rtol=1e-12)
        assert isinstance(later := grid.interpolate(lazy), da.Array)
        assert same_bytes(later.compute(), found)
    assert same_bytes(grid.interpolate(lazy[lazy[:, 0] > 9]).compute(), found[points[:, 0] > 9])


def test_only_the_chunks_with_points_are_read_and_a_change_is_seen(tmp_path):
    path = store(tmp_path / "v.zarr", np.ones((64, 64)), (16, 16))
    counting, requests = counted(path)
    grid = ld.open_grid(counting, chunks=16)
    assert grid.interpolate([[3, 3], [40, 40]]).tolist() == [1, 1] and len(requests) == 2
    zarr.open_array(path)[:16] = 2
    assert grid.interpolate([[3, 3], [15.5, 3]]).tolist() == [2, 1.5]
    values = np.ones(4)
    in_memory = pickle.loads(pickle.dumps(ld.Grid(values)))
    assert in_memory.interpolate([[1]]) == 1
    in_memory = ld.Grid(values)
    in_memory.interpolate([[1]])
    values[1] = 5
    assert in_memory.interpolate([[1]]) == 5


def test_seams_do_not_read_every_neighbour_for_every_chunk(tmp_path):
    counting, requests = counted(store(tmp_path / "v.zarr", noise(128, 128, 128), (32, 32, 32)))
    grid, field = ld.Grid(np.ones((128,) * 3, "f4"), chunks=32), ld.open_grid(counting, chunks=32)
    with dask.config.set(scheduler="threads"):
        data = ld.sample_dataset(grid, 10**6, seed=1, fields={"v": field}, block_rows=10**5)
        assert not np.isnan(data.v.values).any()
    assert len(requests) == 2 * 64


def test_boxes_equal_the_grid_that_they_were_cut_from_and_add_where_they_overlap():
    values, coords = rough_grid((6, 7, 5))
    mins, maxs, corners = cells_as_boxes(values, coords)
    points = np.random.default_rng(0).uniform(mins.min(axis=0), maxs.max(axis=0), (2000, 3))
    points = np.r_[points, mins, maxs]
    expected = RegularGridInterpolator(coords, values)(points)
    assert_allclose(
        ld.Boxes(mins, maxs, corners, chunks=17).interpolate(points), expected, atol=1e-12
    )
    twice = ld.Boxes([[0], [1], [9]], [[2], [3], [9]], [[1, 1], [2, 4], [1, 1]])
    assert_array_equal(
        twice.interpolate([[0.5], [1.5], [3], [4], [9]]), [1, 3.5, 4, np.nan, np.nan]
    )


def test_bad_points():
    with refused(r"shape \(3,\), but needs \(n, 1\)"):
        ld.Grid([1, 2]).interpolate([0, 0.5, 1])
    with refused("real numbers", TypeError):
        ld.Grid([1, 2]).interpolate([["a"]])
