"""Arrays without coordinates get the grid's: by their names, or by their shapes."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import lintdask as ld

from ...helpers import refused, warnings_of
from ...pinned import SKY, TURNED
from .common import column, geotiff, labelled, numbered

pytestmark = pytest.mark.usefixtures("synchronous")

LABELS = numbered(4, 6, 12)
LON = ("lon", np.arange(15.0, 360, 30), {"units": "degrees_east"})
CUBE = labelled(np.ones(LABELS.shape), t=np.arange(4.0) * 7, y=np.arange(6.0)[::-1] + 50, lon=LON)


def stored_indices(grid, field):
    data = column(grid, field, include=["index"])
    return data.f.values, [data[f"{name}_index"].values for name in grid.dims]


@pytest.mark.parametrize(
    ("field", "of_indices"),
    [
        (LABELS, lambda t, y, x: LABELS[t, y, x]),
        (LABELS[0], lambda t, y, x: LABELS[0, y, x]),
        (LABELS[0, 0], lambda t, y, x: x),
        (LABELS[:, :, 0], lambda t, y, x: LABELS[t, y, 0]),
        (LABELS[:, :1, :], lambda t, y, x: LABELS[t, 0, x]),
        (LABELS[None, None, 0], lambda t, y, x: LABELS[0, y, x]),
        (xr.DataArray(LABELS[:, 0].T, dims=["lon", "t"]), lambda t, y, x: LABELS[t, 0, x]),
    ],
    ids=["all", "last two", "last", "first two", "broadcast", "more ones", "named"],
)
@pytest.mark.parametrize(
    "selection",
    [{}, {"isel": {"y": slice(1, 4)}}, {"sel": {"lon": slice(280, 80)}}],
    ids=["whole", "cut", "across the seam"],
)
def test_an_array_of_the_stored_shape_gets_the_selection(field, of_indices, selection):
    found, indices = stored_indices(ld.open_grid(CUBE, quantity="mass", **selection), field)
    assert_array_equal(found, of_indices(*indices))


@pytest.mark.parametrize("shape_of", ["stored", "first selection", "second selection"])
@pytest.mark.parametrize("named", [False, True])
def test_a_selection_of_a_selection(shape_of, named):
    first = ld.open_grid(CUBE, quantity="mass", isel={"t": 2, "y": slice(1, 6)})
    grid = ld.open_grid(first, isel={"y": slice(2, 5), "lon": slice(3, 7)})
    values = {
        "stored": LABELS,
        "first selection": LABELS[2, 1:6],
        "second selection": LABELS[2, 3:6, 3:7],
    }[shape_of]
    data = column(grid, xr.DataArray(values, dims=CUBE.dims[-values.ndim :]) if named else values)
    rows = np.rint(55 - data.y.values).astype(int)
    assert_array_equal(data.f, LABELS[2, rows, (data.lon.values // 30).astype(int)])


def test_named_axes_may_have_been_selected_in_part():
    grid = ld.open_grid(CUBE, quantity="mass", isel={"t": 1, "y": slice(2, 5)})
    found, (y, x) = stored_indices(grid, xr.DataArray(LABELS[:, 2:5], dims=CUBE.dims))
    assert_array_equal(found, LABELS[1, y, x])


def test_a_rasters_only_band_is_not_its_first_axis(tmp_path):
    grid = ld.open_grid(geotiff(tmp_path / "a.tif", np.ones((6, 12))), isel={"y": slice(1, 4)})
    found, (y, _) = stored_indices(grid, np.arange(6))
    assert_array_equal(found, y)


def test_a_shape_that_fits_in_two_ways_needs_names():
    grid = ld.Grid(np.ones((5, 5, 5)), dims=["t", "y", "x"], quantity="mass")
    with refused(r"fits both the grid's axes \(y, x\) and \(t, y\).*--field-option f.dims=y,x"):
        column(grid, numbered(5, 5))
    data = column(grid, {"source": numbered(5, 5), "dims": ["t", "y"]})
    assert_array_equal(data.f, 5 * np.rint(data.t) + np.rint(data.y))


@pytest.mark.parametrize("shape", [(12, 6), (6, 13), (7,), (4, 6, 12, 2)])
def test_another_shape_is_refused_with_both(shape):
    grid = ld.open_grid(CUBE, isel={"t": 0})
    with refused(r"shape \(.*\) does not fit the grid's \(6, 12\), selected from \(4, 6, 12\)"):
        column(grid, np.ones(shape))


def test_names_that_the_grid_lacks_are_refused():
    with refused("the axis row, without coordinates, but the grid has only t, y, lon"):
        column(ld.Grid(CUBE), xr.DataArray(LABELS[0], dims=["row", "lon"]))


@pytest.mark.parametrize("selection", [{}, {"isel": {"x": slice(2, 7)}}])
def test_another_shape_is_stretched_over_the_extent_that_the_user_gave(selection, caplog):
    extent = {"y": (0, 3), "x": (10, 20)}
    cells = ld.open_grid(np.ones((6, 10)), extent=extent, quantity="mass", **selection)
    data = column(cells, numbered(3, 2))
    assert_array_equal(data.f, 2 * np.floor(data.y) + (data.x > 15))
    vertices = ld.open_grid(np.ones((6, 10)), extent=extent, **selection)
    data = column(vertices, np.add.outer([0.0, 3], [10, 15, 20]))
    assert_allclose(data.f, data.y + data.x)
    assert not warnings_of(caplog)


def test_another_shape_on_a_grid_in_indices_is_in_indices_with_a_warning(caplog):
    data = column(ld.Grid(np.ones((4, 5))), numbered(9, 10).astype(float))
    assert_allclose(data.f, 10 * data.dim_0 + data.dim_1)
    (warning,) = warnings_of(caplog)
    assert "(9, 10) is not the grid's (4, 5)" in warning


def test_an_array_gets_the_placement_of_a_stack_of_maps():
    shells = ld.Grid(np.ones((3, 48)), healpix="nested", dims=["z", "pixel"])
    found, _ = stored_indices(ld.Grid(np.ones((4, 7)), affine=TURNED), numbered(4, 7))
    assert set(found) == set(range(28))
    data = column(shells, np.arange(48.0), include=["index"])
    assert_array_equal(data.f, data.pixel_index)
    assert_array_equal(column(shells, np.arange(3)).f, data.z_index)
    with refused("placed on .* together"):
        column(ld.Grid(np.ones((4, 7)), affine=TURNED), np.arange(7))


@pytest.mark.parametrize("option", ["extent", "affine"])
def test_coordinates_that_the_grids_options_replace_are_replaced_beside_it(option):
    data = xr.Dataset({"rho": CUBE[0], "label": CUBE[0].copy(data=LABELS[0]).T})
    replacing = {"extent": {"y": (0, 1)}, "affine": TURNED}[option]
    grid = ld.open_grid(data, variable="rho", quantity="mass", **{option: replacing})
    found, (y, x) = stored_indices(grid, "label")
    assert_array_equal(found, LABELS[0, y, x])
    with refused("options have replaced, but in another order"):
        column(grid, data.label.sortby("y"))


def test_a_wcs_that_the_grids_options_replace_is_replaced_beside_it(tmp_path):
    header = fits.Header(SKY)
    images = [fits.PrimaryHDU(np.ones((6, 12)), header), fits.ImageHDU(LABELS[0], header, "LABEL")]
    fits.HDUList(images).writeto(path := tmp_path / "a.fits")
    for options in ({}, {"extent": [(0, 6), (0, 12)], "quantity": "mass"}):
        grid = ld.open_grid(path, variable="0", **options)
        found, (y, x) = stored_indices(grid, {"variable": "LABEL"})
        assert_array_equal(found, LABELS[0, y, x])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_an_image_without_a_place_goes_by_its_shape(tmp_path):
    image = geotiff(tmp_path / "plain.tif", LABELS[0].astype("u1"), (1, 0, 0, 0, 1, 0), None)
    on_map = ld.open_grid(geotiff(tmp_path / "map.tif", np.ones((6, 12))))
    for grid in (on_map, ld.Grid(CUBE[0]), ld.open_grid(image)):
        found, (y, x) = stored_indices(grid, image)
        assert_array_equal(found, LABELS[0, y, x])


def test_a_fields_own_selection_comes_first():
    grid = ld.open_grid(CUBE, isel={"t": 0}, quantity="mass")
    wider = {"source": numbered(2, 6, 20), "isel": {0: 1, 2: slice(8, 20)}}
    found, (y, x) = stored_indices(grid, wider)
    assert_array_equal(found, numbered(2, 6, 20)[1, y, x + 8])


def test_boxes_have_no_axes_to_lend_but_go_by_a_grid_in_their_list():
    boxes = ld.Boxes([[1, 1]], [[2, 2]], np.ones((1, 4)), dims=["y", "x"])
    grid = ld.Grid(np.ones((3, 4)), dims=["y", "x"], extent=[(0, 4), (0, 9)])
    with refused("boxes have no axes"):
        column(boxes, np.ones((3, 4)))
    data = column([boxes, grid], np.tile([0.0, 3, 6, 9], (3, 1)))
    assert_allclose(data.f, data.x)


def test_a_grid_without_names_is_not_silently_laid_on_the_leading_axes():
    with refused("shape .4, 5. of the grid's last axes"):
        column(ld.Grid(np.ones((3, 4, 5))), ld.Grid(np.ones((4, 5))))
