"""CF, OME-Zarr and GeoZarr, and selections."""

import datetime as dt
import json

import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld

from .helpers import cli, counted, draw, noise, refused, same_bytes
from .reference import ALPHA, p_uniform

NORTH = {"units": "degrees_north"}


def saved(dataset, folder, **options):
    dataset.to_zarr(folder / "g.zarr", consolidated=False, mode="w", **options)
    return folder / "g.zarr"


def with_bounds(bounds, centres=None):
    centres = np.mean(bounds, axis=1) if centres is None else centres
    x = ("x", centres, {"bounds": "x_edges"})
    return xr.Dataset(
        {"rho": ("x", np.ones(len(bounds))), "x_edges": (("x", "two"), bounds)}, {"x": x}
    )


class TestCF:
    def test_bounds_make_cells(self, tmp_path):
        grid = ld.open_grid(saved(with_bounds([[5, 4], [4, 1], [1, 0]]), tmp_path))
        assert p_uniform(draw(grid)[:, 0], 0, 5) > ALPHA

    def test_an_option_overrides_them(self, tmp_path):
        path = saved(with_bounds([[0, 1], [1, 4]]), tmp_path)
        assert ld.open_grid(path, centering="vertex").bounds == ((0.5, 2.5),)
        assert ld.open_grid(path, extent=(0, 9)).bounds == ((0, 9),)

    def test_constant_cells_keep_their_gaps(self, tmp_path):
        grid = ld.open_grid(
            saved(with_bounds([[0, 1], [3, 4]]), tmp_path), interpolation="constant"
        )
        x = draw(grid)
        assert grid.total_mass() == 2 and not ((x > 1) & (x < 3)).any()

    def test_unsound_bounds(self, tmp_path):
        with refused("overlap at index 0 and 1"):
            ld.open_grid(saved(with_bounds([[0, 2], [1, 3]]), tmp_path))
        with refused("no cell around its coordinate 7"):
            ld.open_grid(saved(with_bounds([[0, 1], [1, 2]], [0.5, 7]), tmp_path))

    @pytest.mark.parametrize("attrs", [NORTH, {"units": "degree_N"}, {"standard_name": "latitude"}])
    def test_latitudes_get_their_measure(self, attrs, tmp_path):
        path = saved(
            xr.Dataset({"v": ("y", np.ones(3))}, {"y": ("y", [90, 0, -90], attrs)}), tmp_path
        )
        assert p_uniform(np.sin(np.radians(draw(ld.open_grid(path))[:, 0])), -1, 1) > ALPHA
        assert ld.open_grid(path, measure={"y": "linear"}).total_mass() == 180

    def test_a_coordinate_with_another_name_than_its_axis(self, tmp_path):
        path = saved(xr.Dataset({"v": ("j", np.ones(3))}, {"depth": ("j", [5, 10, 20])}), tmp_path)
        assert ld.open_grid(path).bounds == ((5, 20),)

    def test_several_variables_are_listed(self, tmp_path):
        path = saved(xr.Dataset({"rain": ("x", [1, 1]), "snow": ("x", [2, 2]), "crs": 0}), tmp_path)
        with refused("several variables: rain, snow"):
            ld.open_grid(path)
        with refused("Did you mean 'snow'", FileNotFoundError):
            ld.open_grid(path, variable="snw")
        assert ld.open_grid(path, variable="snow").total_mass() == 2

    def test_a_variable_in_a_subgroup(self, tmp_path):
        path = saved(xr.Dataset({"v": ("x", [1, 1])}, {"x": [0, 7]}), tmp_path, group="a/b")
        assert (
            ld.open_grid(path).total_mass()
            == ld.open_grid(path, variable="a/b/v").total_mass()
            == 7
        )

    @pytest.mark.parametrize(
        ("coords", "message"),
        [
            (
                {"lat": (("j", "i"), np.eye(2), NORTH), "lon": (("j", "i"), np.eye(2))},
                "curvilinear",
            ),
            ({"j": [1, 2], "i": [1, 2], "nav_lat": (("j", "i"), np.eye(2))}, "curvilinear"),
            ({"j": ("j", [1, 2], {"standard_name": "grid_latitude"})}, "rotated-pole"),
            ({"lat": ("j", [1, 2]), "lon": ("j", [1, 2])}, "unstructured"),
        ],
    )
    def test_grids_that_are_not_rectilinear(self, coords, message, tmp_path):
        dataset = xr.Dataset({"v": (("j", "i"), np.ones((2, 2)))}, coords)
        for source in (saved(dataset, tmp_path), dataset.v):
            with refused(message):
                ld.open_grid(source)
            assert ld.open_grid(source, extent=(0, 3)).total_mass() == 9

    def test_projected_axes_are_rectilinear_despite_their_latitudes(self, tmp_path):
        metres = {name: (name, [0, 10], {"units": "m"}) for name in "yx"}
        dataset = xr.Dataset(
            {"v": (("y", "x"), np.ones((2, 2)))}, {**metres, "lat": (("y", "x"), np.eye(2), NORTH)}
        )
        assert ld.open_grid(saved(dataset, tmp_path)).total_mass() == 100

    @pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
    def test_a_text_axis_must_be_selected(self, tmp_path):
        values = (("kind", "x"), [[1, 1], [3, 3]])
        path = saved(xr.Dataset({"v": values}, {"kind": ["gas", "dust"]}), tmp_path)
        with refused(r'\(gas, dust\).*isel=\{"kind": 0\} \(--isel kind=0\)'):
            ld.open_grid(path)
        assert ld.open_grid(path, sel={"kind": "dust"}).total_mass() == 3


def ome_image(folder, version, transforms=None, outer=()):
    axes = [{"name": "c", "type": "channel"}] + [
        {"name": n, "type": "space", "unit": "micrometer"} for n in "yx"
    ]
    moved = [
        {"type": "scale", "scale": [1, 2, 4]},
        {"type": "translation", "translation": [0, 10, 0]},
    ]
    datasets = [
        {"path": str(i), "coordinateTransformations": transforms or moved} for i in range(3)
    ]
    image = {
        "multiscales": [
            {"axes": axes, "datasets": datasets, "coordinateTransformations": list(outer)}
        ]
    }
    attrs = image if version == "0.4" else {"ome": {"version": version, **image}}
    group = zarr.create_group(folder, zarr_format=2 if version == "0.4" else 3, attributes=attrs)
    group.create_array("1", data=np.ones((2, 4, 3), "u2"))
    group.create_array("2", data=np.ones((2, 2, 2), "u2"))
    return folder


@pytest.mark.parametrize("version", ["0.4", "0.5"])
class TestOME:
    def test_the_finest_level_present_at_pixel_centres(self, version, tmp_path):
        for path in (ome_image(tmp_path, version), tmp_path / "1"):
            grid = ld.open_grid(path, isel={"c": 0})
            assert (grid.dims, grid.shape) == (("y", "x"), (4, 3))
            assert grid.bounds == ((9, 17), (-2, 10))

    def test_the_images_own_transformation_comes_last(self, version, tmp_path):
        path = ome_image(tmp_path, version, outer=[{"type": "scale", "scale": [1, 10, 1]}])
        assert ld.open_grid(path, isel={"c": 0}).bounds[0] == (90, 170)

    def test_a_channel_axis_must_be_selected(self, version, tmp_path):
        with refused("--isel c=0"):
            ld.open_grid(ome_image(tmp_path, version))

    def test_a_rotation_is_refused(self, version, tmp_path):
        with refused("Rotated"):
            ld.open_grid(ome_image(tmp_path, version, [{"type": "rotation"}]), isel={"c": 0})


class TestGeoZarr:
    def raster(self, folder, transform=(2, 0, 100, 0, -10, 60), dims=("y", "x"), **more):
        attrs = {"spatial:dimensions": ["y", "x"], "spatial:transform": transform, **more}
        group = zarr.create_group(folder, attributes=attrs)
        group.create_array("v", data=np.ones((3, 4)), dimension_names=dims)
        return folder

    def test_pixels(self, tmp_path):
        grid = ld.open_grid(self.raster(tmp_path))
        assert grid.bounds == ((30, 60), (100, 108)) and grid.total_mass() == 240

    def test_nodes(self, tmp_path):
        path = self.raster(tmp_path, **{"spatial:registration": "node"})
        assert ld.open_grid(path).bounds == ((40, 60), (100, 106))

    def test_columns_first(self, tmp_path):
        assert ld.open_grid(self.raster(tmp_path, dims=("x", "y"))).bounds == ((100, 106), (20, 60))

    def test_a_geographic_raster_has_the_latitude_measure(self, tmp_path):
        grid = ld.open_grid(self.raster(tmp_path, **{"proj:code": "EPSG:4326"}) / "v")
        assert grid.total_mass() == pytest.approx(8 * np.degrees(np.sqrt(0.75) - 0.5))

    def test_a_rotated_raster_is_refused(self, tmp_path):
        with refused("rotated"):
            ld.open_grid(self.raster(tmp_path, (2, 0.1, 100, 0.1, -10, 60)))

    def test_gdals_transform(self, tmp_path):
        reference = xr.DataArray(0, attrs={"GeoTransform": "100 2 0 60 0 -10"})
        dataset = xr.Dataset({"v": (("y", "x"), np.ones((3, 4)))}, {"spatial_ref": reference})
        assert ld.open_grid(saved(dataset, tmp_path)).bounds == ((30, 60), (100, 108))


VALUES = noise(8, 6, 5)
LAT = np.float32([51.4, 51.3, 51.2, 51.1, 51.0, 50.9])


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """Twice a day from noon on 2017-01-15."""
    time = ("time", 12 + 12 * np.arange(8), {"units": "hours since 2017-01-15"})
    dataset = xr.Dataset({"v": (("time", "lat", "lon"), VALUES)}, {"time": time, "lat": LAT})
    return saved(dataset, tmp_path_factory.mktemp("cube"), encoding={"v": {"chunks": (1, 2, 5)}})


class TestSelection:
    @pytest.mark.parametrize(
        ("selection", "index"),
        [
            ({"isel": {"time": -1}}, np.s_[7]),
            ({"isel": {0: np.int64(2), "lon": slice(1, None)}}, np.s_[2, :, 1:]),
            ({"isel": {"time": "1:3", "lat": slice(2, 3)}}, np.s_[1:3, 2]),
            ({"sel": {"time": "2017-01-15"}}, np.s_[0]),
            ({"sel": {"time": "2017-01-16"}}, np.s_[1:3]),
            ({"sel": {"time": dt.date(2017, 1, 16)}}, np.s_[1:3]),
            ({"sel": {"time": "2017-01"}}, np.s_[:]),
            ({"sel": {"time": "2017-01-16T12:00"}}, np.s_[2]),
            ({"sel": {"time": "2017-01-16 13:00+01:00"}}, np.s_[2]),
            ({"sel": {"time": np.datetime64("2017-01-17T00:00:00.000")}}, np.s_[3]),
            ({"sel": {"time": "2017-01-16T12:00:2017-01-17"}}, np.s_[2:5]),
            ({"sel": {"time": slice("2017-01-18", None)}}, np.s_[5:]),
            ({"sel": {"time": 36}}, np.s_[2]),
            ({"sel": {"lat": 51.2}}, np.s_[:, 2]),
            ({"sel": {"lat": "51:51.2"}}, np.s_[:, 2:5]),
            ({"sel": {"lat": slice(51.2, 51)}}, np.s_[:, 2:5]),
        ],
    )
    def test_it_equals_slicing_by_hand(self, cube, selection, index):
        by_hand = xr.open_zarr(cube, consolidated=False, decode_times=False).v.load()
        by_hand = by_hand.assign_coords(lon=np.arange(5))[index]
        expected = draw(
            ld.Grid(by_hand.values, coords=[by_hand[d].values for d in by_hand.dims], chunks=3), 500
        )
        for source in (cube, xr.open_zarr(cube, consolidated=False)):
            grid = ld.open_grid(source, chunks=3, **selection)
            assert grid.dims == by_hand.dims
            assert same_bytes(draw(grid, 500), expected)

    @pytest.mark.parametrize(
        ("selection", "message"),
        [
            ({"isel": {"time": 8}}, "run from 0 to 7"),
            ({"isel": {"tme": 0}}, "Did you mean 'time'"),
            ({"isel": {"time": slice(0, 4, 2)}}, "without a step"),
            ({"isel": {"time": 0.5}}, "whole number"),
            ({"isel": {"time": 0}, "sel": {"time": 12}}, "both isel and sel"),
            ({"sel": {"time": "2017-02-01"}}, r"nearest is 2017-01-19 \(isel time=7\)"),
            ({"sel": {"time": "2017-02-30"}}, "no date"),
            ({"sel": {"time": "01/02/2017"}}, "01/02/2017"),
            ({"sel": {"lat": 51.24}}, "nearest is 51.2"),
            ({"sel": {"lat": "2017-01-16"}}, "is a date"),
        ],
    )
    def test_refusals(self, cube, selection, message):
        with refused(message):
            ld.open_grid(cube, **selection)

    def test_only_the_chunks_needed_are_read(self, cube):
        counting, requests = counted(cube)
        draw(ld.open_grid(counting, sel={"time": "2017-01-15", "lat": "51.2:51.3"}), 100)
        assert {key for key in requests if key.startswith("v/")} == {"v/c/0/0/0", "v/c/0/1/0"}

    def test_a_fault_is_placed_in_the_stored_array(self):
        with refused(r"at dim_0=3, index \(3\)"):
            draw(ld.open_grid(np.array([-1, 1, 1, -1, 1]), isel={0: slice(2, None)}))

    def test_selected_cells_keep_their_edges(self):
        options = {"coords": [0, 1, 3, 7, 15], "centering": "cell"}
        assert ld.open_grid(np.ones(5), isel={0: slice(1, 3)}, **options).bounds == ((0.5, 5),)

    def test_a_value_selects_the_cell_that_holds_it(self):
        values = np.array([[1, 1], [5, 5]])
        assert (
            ld.open_grid(values, extent=[(0, 2)] * 2, quantity="mass", sel={0: 1.9}).total_mass()
            == 10
        )

    def test_another_calendar(self, tmp_path):
        time = ("time", [58, 59, 60], {"units": "days since 2000-01-01", "calendar": "360_day"})
        path = saved(
            xr.Dataset({"v": (("time", "x"), [[1, 1], [2, 2], [3, 3]])}, {"time": time}), tmp_path
        )
        for source in (path, xr.open_zarr(path, consolidated=False)):
            assert ld.open_grid(source, sel={"time": "2000-02-30"}).total_mass() == 2

    def test_time_left_in_is_in_its_stored_units(self, cube, tmp_path):
        cli(
            "sample", cube, tmp_path / "out.zarr", "-n", 1000, "--sel", "time=2017-01-16:2017-01-17"
        )
        hours = ld.read_samples(tmp_path / "out.zarr")[:, 0].compute()
        assert 24 < hours.min() < 25 and 59 < hours.max() < 60
        record = json.loads(cli("info", tmp_path / "out.zarr", "--json").stdout)["record"]
        assert record["columns"][0] == {
            "name": "time",
            "units": "hours since 2017-01-15",
            "calendar": "standard",
        }
