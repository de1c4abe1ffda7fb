"""The columns of a dataset."""

import itertools

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import lintdask as ld

from ..helpers import draw, noise, refused, same_bytes, store, warnings_of

EVERY = ["id", "index", "part", "density", "weight"]


def cube():
    """A density with a velocity that lies the other way round, and labels that have no time."""
    coords = {
        "time": ("time", [0, 1, 2], {"units": "days since 2001-01-01", "calendar": "noleap"}),
        "y": ("y", np.arange(12.0), {"units": "km"}),
        "x": ("x", np.arange(10.0), {"units": "km"}),
    }
    variables = {
        "rho": (("time", "y", "x"), noise(3, 12, 10)),
        "vx": (("x", "time", "y"), noise(10, 3, 12, seed=1) - 1, {"units": "km/s"}),
        "district": (("y", "x"), np.arange(120, dtype="i2").reshape(12, 10)),
    }
    return xr.Dataset(variables, coords)


def coordinates(data, dims):
    return np.column_stack([data[name] for name in dims])


def mixture():
    grid = ld.Grid(noise(9, 8), dims=["y", "x"], chunks=4)
    boxes = ld.Boxes(
        [[2, 2], [3, 3], [20, 0]],
        [[4, 5], [6, 4], [22, 2]],
        noise(3, 2, 2) * 9,
        dims=["y", "x"],
        chunks=2,
    )
    return [grid, boxes]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"n": 9000},
        {"n": 9000, "shuffle": True, "dtype": "float32"},
        {"n": 9000, "qmc": True},
        {"intensity": 40},
        {"n": 9000, "keep": lambda p: p[:, 1] / 8, "shuffle": True},
    ],
    ids=lambda options: "-".join(options),
)
def test_columns_leave_the_points_as_they_are_and_stay_with_them(options, client):
    parts, field = mixture(), ld.Grid(noise(23, 8) - 1, dims=["y", "x"], chunks=5)
    fields = {"v": field, "r": lambda p: np.hypot(*p.T), "far": lambda p: p[:, 0] > 10}
    options = dict(options, seed=3, block_rows=2000)
    data = ld.sample_dataset(parts, fields=fields, include=EVERY, **options).compute()
    with dask.config.set(scheduler="synchronous"):
        points = ld.sample(parts, **options).compute()
        again = ld.sample_dataset(parts, fields=fields, include=EVERY, **options).compute()
        assert same_bytes(coordinates(data, "yx"), points) and again.identical(data)
        assert_allclose(data.v, field.interpolate(points), rtol=1e-6)
        both = np.nansum([part.interpolate(points) for part in parts], axis=0)
    assert_allclose(data.density, both, rtol=1e-12)
    assert_array_equal(data.r, np.hypot(*points.astype(float).T))
    assert (data.far.dtype, data.v.dtype) == (bool, points.dtype)
    assert_array_equal(data.id, np.arange(len(points)))
    boxed = data.part.values == 1
    assert_array_equal(data.box >= 0, boxed)
    assert_array_equal(data.box == 2, data.far)
    assert set(data.box.values) == {-1, 0, 1, 2}
    assert (points[data.box == 1] > 3).all() and (points[data.box == 0, 0] < 4).all()
    indices = coordinates(data, ["y_index", "x_index"])
    assert_array_equal(indices, np.where(boxed[:, None], -1, np.rint(points)))


def test_weights_add_up_to_the_mass():
    grid = ld.Grid([0.0, 2.0])

    def weights(*n, **options):
        return ld.sample_dataset(grid, *n, seed=1, include=["weight"], **options).weight.values

    assert weights(1000).sum() == approx(1)
    assert set(weights(intensity=400)) == {1 / 400}
    assert weights(10**5, keep=lambda p: p[:, 0]).sum() == approx(2 / 3, rel=0.01)


def test_density_is_what_the_points_follow():
    def density(values, **options):
        data = ld.sample_dataset(
            ld.Grid(values, dims=["x"], **options), 500, seed=1, include=["density"]
        )
        return data.x.values, data.density.values

    x, found = density([np.nan, 4, -1], negative="zero")
    assert_allclose(found, np.interp(x, [0, 1, 2], [0, 4, 0]))
    x, found = density([-np.inf, 1, 3], quantity="log-density")
    assert_allclose(found, np.interp(x, [0, 1, 2], np.exp([-np.inf, 1, 3])))
    x, found = density([6, 6], quantity="mass", coords=[0, 1, 4])
    assert_allclose(found, np.where(x < 1, 6, 2))


def test_index_is_that_of_the_stored_array():
    lon = ("lon", np.arange(0.0, 360, 30), {"units": "degrees_east"})
    values = xr.DataArray(noise(9, 12), {"y": np.arange(9.0)[::-1], "lon": lon})
    grid = ld.open_grid(
        values, isel={"y": slice(3, 7)}, sel={"lon": slice(300, 60)}, quantity="mass"
    )
    data = ld.sample_dataset(grid, 5000, seed=1, include=["index"]).compute()
    assert_array_equal(data.y_index, 8 - np.rint(data.y))
    assert_array_equal(data.lon_index, np.rint(data.lon / 30) % 12)
    assert set(data.lon_index.values) == {10, 11, 0, 1, 2}


@pytest.mark.slow
@pytest.mark.parametrize("route", ["zarr", "array", "netcdf", "dataset", "node", "selection"])
def test_variables_beside_the_grid_get_its_selection_and_axes(route, tmp_path):
    data, path = cube(), tmp_path / "c.zarr"
    data.to_zarr(path, consolidated=False)
    data.to_netcdf(tmp_path / "c.nc")
    options = {"isel": {"time": 1, "y": slice(2, 9)}, "periodic": {"x": 10}}
    source, variable = {
        "array": (path / "rho", None),
        "netcdf": (tmp_path / "c.nc", "rho"),
        "dataset": (data, "rho"),
        "node": (zarr.open_group(path, mode="r")["rho"], None),
    }.get(route, (path, "rho"))
    if route == "selection":
        source, variable = ld.open_grid(path, variable="rho"), None
    grid = ld.open_grid(source, variable=variable, **options)
    found = ld.sample_dataset(grid, 4000, seed=1, fields=["vx", "district"]).compute()
    wrapped = (
        data.vx.isel(time=1)
        .astype(float)
        .pad(x=(0, 1), mode="wrap")
        .assign_coords(x=np.arange(11.0))
    )
    assert (found.x > 9).any() and found.vx.attrs == {"units": "km/s"} and found.x.units == "km"
    assert_allclose(found.vx, wrapped.interp(x=found.x, y=found.y), atol=1e-12)
    assert found.district.dtype == "i2" and not found.district.attrs
    assert_array_equal(found.district, 10 * np.rint(found.y) + np.rint(found.x) % 10)


def test_a_time_column_decodes_to_dates():
    data = ld.sample_dataset(ld.open_grid(cube(), variable="rho"), 50, seed=1)
    dates = xr.decode_cf(data).time.values
    assert {(each.calendar, each.year, each.month) for each in dates} == {("noleap", 2001, 1)}


def test_an_array_without_coordinates_gets_the_grids(tmp_path):
    grid = ld.Grid(cube().rho[0].assign_coords(x=np.arange(10.0) * 7 + 100))
    np.save(tmp_path / "v.npy", columns := np.tile(np.arange(10.0), (12, 1)))
    data = ld.sample_dataset(grid, 500, seed=1, fields={"a": columns, "b": tmp_path / "v.npy"})
    assert_allclose([data.a, data.b], [(data.x - 100) / 7] * 2)


def test_labels_that_may_be_missing_say_how(caplog):
    grid = ld.Grid(np.ones(5), dims=["x"])

    def labels(values, **options):
        field = ld.Grid(np.array(values, "u1"), dims=["x"], interpolation="constant", **options)
        return ld.sample_dataset(grid, 900, seed=1, fields={"a": field}).a.compute()

    assert labels([1, 2]).attrs == {"_FillValue": 255} and set(labels([1, 2]).values) == {1, 2, 255}
    widened = labels([1, 255])
    assert set(widened.values) == {1, 255, widened.attrs["_FillValue"]} and widened.dtype == "i2"
    assert ["75 % of the mass lies outside" in each for each in warnings_of(caplog)] == [True] * 3
    assert labels([1, 255], extent=(0, 4)).dtype == "u1" and not warnings_of(caplog)
    labels([1, 2], extent=(8, 9))
    assert "No point can lie within the field a" in warnings_of(caplog)[0]


def raster(values, y, x, crs):
    system = ((), 0, {"crs_wkt": pyproj.CRS(crs).to_wkt()})
    return xr.DataArray(values, {"y": y, "x": x, "spatial_ref": system}, ["y", "x"])


def test_a_field_in_another_reference_system_is_transformed():
    grid = ld.Grid(raster(np.ones((5, 5)), np.linspace(50, 51, 5), np.linspace(14, 16, 5), 4326))
    y, x = np.linspace(5.5e6, 5.7e6, 9), np.linspace(4e5, 6e5, 7)
    eastings = ld.Grid(raster(np.tile(x, (9, 1)), y, x, 32633))
    data = ld.sample_dataset(grid, 500, seed=1, fields={"east": eastings}).compute()
    to_utm = pyproj.Transformer.from_crs(4326, 32633, always_xy=True)
    assert_allclose(data.east, to_utm.transform(data.x.values, data.y.values)[0])
    with refused("different reference systems|Convert them"):
        draw([grid, eastings])


def test_longitudes_match_whichever_way_they_are_counted():
    def line(lon, values):
        return ld.Grid(xr.DataArray(values, {"lon": ("lon", lon, {"units": "degrees_east"})}))

    field = line([-60.0, -20.0], [300.0, 340.0])
    data = ld.sample_dataset(line([310.0, 330.0], [1, 1]), 99, seed=1, fields={"v": field})
    assert_allclose(data.v, data.lon)


def test_a_field_is_read_only_where_points_can_lie_and_must_not_change(tmp_path):
    path = store(tmp_path / "v.zarr", np.ones((64, 64)), (16, 16), compressors=None)
    (path / "c/3/3").write_bytes(b"far away, and damaged")
    fields = {"v": ld.open_grid(path, chunks=16)}
    data = ld.sample_dataset(ld.Grid(np.ones((9, 9))), 99, seed=1, fields=fields)
    zarr.open_array(path)[0, 0] = 2
    with refused("changed after they were first read", RuntimeError):
        data.compute()


def test_no_points():
    data = ld.sample_dataset(mixture(), 0, fields={"f": lambda p: p[:, 0] > 0}, include=EVERY)
    assert (data.sizes, data.f.dtype, len(data.compute())) == ({"sample": 0}, bool, 10)


def changing_type():
    calls = itertools.count()
    return lambda p: np.zeros(len(p), float if next(calls) else int)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"fields": {"v": ld.open_grid(cube(), variable="vx")}},
            "has the axis time, but the points have only y, x",
        ),
        (
            {"fields": {"v": xr.DataArray([1.0, 2], {"x": ("x", [0, 9], {"units": "m"})})}},
            "has x in the units 'm', but the points have it in 'km'",
        ),
        ({"fields": {"x": np.sum}}, "'x' has the name of an axis"),
        ({"fields": {"id": np.sum}, "include": ["id"]}, "the name of another column"),
        ({"fields": {"sample": np.sum}}, "the name of the dimension"),
        ({"fields": {"v": lambda p: p}}, r"the field v returned the shape \(1024, 2\)"),
        ({"fields": {"v": lambda p: p.astype(str)[:, 0]}}, "give labels as whole numbers"),
        ({"fields": {"v": 3}}, "v is a int, but must be a Grid"),
        ({"fields": {"a\nb": np.sum}}, "printable"),
        ({"fields": ["vx", "vx"]}, "different names"),
        ({"fields": ["vy"]}, "no variable 'vy'. It holds district, rho, vx"),
        ({"include": ["densty"]}, "Did you mean 'density'"),
        ({"include": ["geometry"]}, "only for Parquet"),
        ({"keep": lambda p: p[:, 0]}, r"keep is [\d.]+ at y=.*between 0 and 1"),
        ({"keep": np.full((12, 10), -0.5)}, r"keep is -0.5 at y=0, x=0, index \(0, 0\)"),
        ({"keep": np.zeros((12, 10))}, "nowhere above 0"),
        ({"keep": ld.Boxes([[0, 0]], [[1, 1]], np.ones((1, 4)))}, "cannot be Boxes"),
        ({"keep": "absent.geojson"}, "no GeoJSON file"),
        ({"counts": "rounded"}, "needs constant interpolation"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, message, tmp_path):
    grid = ld.open_grid(cube(), variable="rho", isel={"time": 0})
    with refused(message, Exception):
        ld.write_samples(grid, tmp_path / "out.zarr", 100, **options)
    assert not list(tmp_path.iterdir())


def test_other_refusals(synchronous):
    grid = ld.Grid([1, 1])
    with refused("not opened from a group"):
        ld.sample_dataset(grid, 9, fields=["vx"])
    with refused("only for runs written to Parquet"):
        ld.sample_dataset(ld.Grid(np.ones((2, 2)), dims=["y", "x"]), 9, include=["geometry"])
    with refused("int64 values at first, and then float64", TypeError):
        ld.sample_dataset(grid, 9, fields={"v": changing_type()}).compute()
