"""A field with coordinates is placed by those, whatever the grid has selected."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lintdask as ld

from ...helpers import draw, refused, same_bytes, warnings_of
from .common import column, geotiff, labelled, numbered

pytestmark = pytest.mark.usefixtures("synchronous")

X = np.arange(8.0)


def at_times(times, **encoding):
    """A field whose value is the position of its time."""
    field = labelled(np.outer(np.arange(len(times)), np.ones(8)), time=times, x=X)
    field.time.encoding = encoding
    return field


def test_a_range_of_the_grid_leaves_the_field_its_margin():
    grid = ld.open_grid(labelled(np.ones(8), x=X), centering="cell", sel={"x": slice(2, 4)})
    data = column(grid, labelled(X**2, x=X))
    assert data.x.min() < 1.6
    assert_allclose(data.f, np.interp(data.x, X, X**2))


@pytest.mark.parametrize("selection", [{"isel": {"time": 2}}, {"sel": {"time": "2001-03-03"}}])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_time_is_found_in_other_units_and_calendars(selection, calendar):
    days = at_times(xr.date_range("2001-03-01", periods=4), units="days since 1900-01-01")
    half_days = xr.date_range("2001-03-02", periods=6, freq="12h", calendar=calendar)
    field = at_times(half_days, units="hours since 1999-01-01")
    grid = ld.open_grid(days + 1, **selection)
    assert set(column(grid, field).f.values) == {2}
    with refused("selected at time=2001-03-03, but it has no value there.*f.isel=time=0"):
        column(grid, field[4:])
    with refused("no value there"):
        column(grid, field[:1])
    assert set(column(grid, {"source": field[4:], "isel": {"time": 0}}).f.values) == {4}


def test_a_grid_with_an_axis_too_many_can_be_selected_as_the_error_advises():
    field = ld.Grid(at_times(X))
    grid = ld.Grid(labelled(np.ones(8), x=X))
    with refused('fields={"f": {"source": ..., "isel": ...}}'):
        column(grid, field)
    assert set(column(grid, {"source": field, "isel": {"time": 3}}).f.values) == {3}


def test_a_month_is_found_wherever_it_is_stamped():
    starts = xr.date_range("2001-01-01", periods=3, freq="MS")
    grid = ld.open_grid(at_times(starts + np.timedelta64(14, "D")), sel={"time": "2001-02"})
    assert set(column(grid, at_times(starts)).f.values) == {1}


def test_a_level_is_found_in_other_units_or_refused():
    def levels(heights, units):
        return labelled(np.outer(heights, np.ones(8)), z=("z", heights, {"units": units}), x=X)

    grid = ld.open_grid(levels([1.0, 2, 3], "km"), isel={"z": 1})
    assert set(column(grid, levels([3000.0, 2500, 2000], "m")).f.values) == {2000}
    with refused("z in 'hPa', but the grid was selected in 'km'"):
        column(grid, levels([1.0, 2, 3], "hPa"))


def test_an_only_time_is_no_selection():
    grid = ld.open_grid(at_times(xr.date_range("2020", periods=1)) + 1)
    assert set(column(grid, at_times(xr.date_range("1990", periods=1))).f.values) == {0}


def test_bands_go_by_the_columns_name_and_then_by_the_grids_band(tmp_path):
    values = np.arange(1.0, 4)[:, None, None] * np.ones((4, 5))
    ages = geotiff(tmp_path / "ages.tif", values, bands=["young", "adult", "old"])
    turned = geotiff(tmp_path / "turned.tif", values, bands=["adult", "old", "young"])
    single = geotiff(tmp_path / "single.tif", values[2])
    grid = ld.open_grid(ages, isel={"band": 1})
    data = ld.sample_dataset(grid, 9, seed=1, fields={"old": turned, "a": turned, "b": single})
    assert [set(data[name].values) for name in ("old", "a", "b")] == [{2}, {1}, {3}]
    with refused("band is an axis of 3 channels"):
        column(ld.open_grid(single), geotiff(tmp_path / "three.tif", values))


def test_a_renamed_axis_is_renamed_in_the_field():
    grid = ld.open_grid(labelled(np.ones(8), x=X), dims=["east"])
    data = column(grid, labelled(2 * X[::-1], x=X[::-1]))
    assert_allclose(data.f, 2 * data.east)


def test_longitudes_without_units_go_by_their_names_and_come_round(caplog):
    lat = np.array([-10.0, 10])
    grid = ld.Grid(
        labelled(np.ones((2, 3)), lat=lat, lon=("lon", [-60.0, 0, 20], {"units": "degrees_east"}))
    )
    lon = np.arange(0.0, 360, 10)
    field = labelled(np.outer(np.cos(np.radians(lon)), [1, 1]), longitude=lon, latitude=lat)
    data = column(grid, field)
    assert_allclose(data.f, np.interp(data.lon, lon, np.cos(np.radians(lon)), period=360))
    assert not warnings_of(caplog)


def test_a_field_of_another_resolution_goes_round_a_periodic_axis():
    grid = ld.Grid(labelled(np.ones(8), x=X), periodic={"x": 8})
    line = np.arange(-4.0, 4, 0.5)
    data = column(grid, labelled(line**2, x=line))
    assert_allclose(data.f, np.interp(data.x, line, line**2, period=8))


def test_a_small_mask_of_as_many_values_does_not_go_round():
    grid = ld.Grid(labelled(np.ones(8), x=X), periodic={"x": 8})
    points = draw(grid, 500, keep=labelled(np.ones(8), x=2 + X / 7))
    assert points.min() > 2 and points.max() < 3


def test_a_rotated_raster_is_found_in_another_turn(tmp_path):
    sheared = geotiff(tmp_path / "a.tif", np.ones((20, 20)), (1, 0.1, 340, 0, -1, 10))
    grid = ld.open_grid(geotiff(tmp_path / "b.tif", np.ones((4, 4)), (1, 0, -12, 0, -1, 2)))
    assert_allclose(column(grid, sheared).f, 1)


def test_a_mask_one_pixel_wide_is_not_spread_along_the_grid(tmp_path):
    grid = ld.open_grid(geotiff(tmp_path / "a.tif", np.ones((8, 8))))
    mask = geotiff(tmp_path / "m.tif", np.ones((1, 3), "u1"), (0.5, 0, 11, 0, -0.5, 48))
    points = draw(grid, 2000, keep=mask)
    assert_allclose([points.min(axis=0), points.max(axis=0)], [[47.5, 11], [48, 12.5]], atol=0.01)


# ---- Interpolation ----


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_on_the_cells_of_a_constant_grid_a_field_is_constant_up_to_their_edges(order):
    edges = np.array([0.0, 1, 4, 5, 9, 10])
    x = ("x", [0.9, 1.5, 4.5, 8, 9.5], {"bounds": "x_bounds"})
    bounds = (("x", "end"), np.column_stack([edges[:-1], edges[1:]]))
    data = xr.Dataset({"rho": ("x", np.ones(5)), "x_bounds": bounds}, {"x": x})
    field = labelled(np.arange(5.0), x=x[1])[order]
    for selection in ({}, {"isel": {"x": slice(1, 4)}}):
        found = column(ld.open_grid(data, variable="rho", quantity="mass", **selection), field)
        assert_array_equal(found.f, edges.searchsorted(found.x) - 1)


@pytest.mark.parametrize("line", [X / 2, X * 2, X + 0.5], ids=["finer", "coarser", "shifted"])
def test_on_other_cells_it_is_linear(line):
    grid = ld.open_grid(labelled(np.ones(8), x=X), quantity="mass", sel={"x": slice(1, 3)})
    data = column(grid, labelled(line, x=line))
    assert_allclose(data.f, data.x)


def test_on_the_pixels_of_a_rotated_grid_a_cropped_field_is_constant(tmp_path):
    whole = geotiff(tmp_path / "a.tif", numbered(6, 6) + 1.0, (3, 1, 0, 1, -3, 0), "EPSG:32633")
    part = geotiff(tmp_path / "b.tif", np.ones((3, 3)), (3, 1, 7, 1, -3, -1), "EPSG:32633")
    data = column(ld.open_grid(part, quantity="mass"), whole, include=["index"])
    assert_array_equal(data.f, 6 * (data.y_index + 1) + data.x_index + 3)


def test_whole_numbers_that_xarray_has_decoded_are_constant_unless_they_are_packed(tmp_path):
    line = X * 1.5
    data = xr.Dataset({"label": ("x", X * 10), "packed": ("x", X * 10)}, {"x": line})
    whole = {"dtype": "i2", "_FillValue": -1}
    encoding = {"label": whole, "packed": whole | {"scale_factor": 0.5}}
    data.to_netcdf(tmp_path / "a.nc", encoding=encoding)
    grid = ld.Grid(labelled(np.ones(8), x=X))
    with xr.open_dataset(tmp_path / "a.nc") as decoded:
        for source in (decoded, tmp_path / "a.nc"):
            found = ld.sample_dataset(
                grid,
                500,
                seed=1,
                fields={"label": {"source": source}, "packed": {"source": source}},
            )
            assert_array_equal(found.label, 10 * np.rint(found.x / 1.5))
            assert_allclose(found.packed, found.x / 0.15)


@pytest.mark.parametrize("outside", [0, np.nan])
def test_a_mask_of_zeros_and_ones_is_sharp_unless_it_is_asked_not_to_be(outside, tmp_path):
    grid = ld.Grid(np.ones(2), dims=["x"], extent=(0, 7))
    values = np.where(X == 3, 1.0, outside)
    sharp = draw(grid, 2000, keep=labelled(values, x=X))
    assert 2.5 < sharp.min() < 2.52 and 3.48 < sharp.max() < 3.5
    as_opened = draw(grid, 2000, keep=ld.Grid(labelled(values, x=X)))
    assert as_opened.min() < 2.1
    asked = {"source": labelled(values, x=X), "interpolation": "linear"}
    assert same_bytes(draw(grid, 2000, keep=asked), as_opened)
    # One fraction makes it soft, even in a chunk that no point comes near.
    soft = labelled(np.append(values, [0] * 7 + [0.5]), x=np.arange(16.0))
    assert draw(grid, 2000, keep={"source": soft, "chunks": 2}).min() < 2.1


@pytest.mark.parametrize("chunks", [2, 9])
@pytest.mark.parametrize(
    ("attrs", "turn"),
    [
        ({"units": "degrees"}, 360),
        ({"units": "rad"}, 2 * np.pi),
        ({"standard_name": "longitude"}, 360),
    ],
)
@pytest.mark.parametrize("start", [0, -0.5])
def test_an_angle_goes_the_short_way(chunks, attrs, turn, start):
    def angle(y, x):
        return ((0.13 * y + 0.21 * x - start) % 1 + start) * turn

    field = labelled(angle(X[:, None], X), y=X, x=X).assign_attrs(attrs)
    grid = ld.Grid(np.ones((8, 8)), dims=["y", "x"])
    opened = ld.Grid(field, chunks=chunks)
    for given in ({"source": field, "chunks": chunks}, opened):
        data = column(grid, given)
        assert_allclose(data.f, angle(data.y, data.x), atol=1e-9)
    assert_array_equal(opened.interpolate(np.column_stack([data.y, data.x])), data.f)
