"""CF coordinates, bounds and variables."""

import h5py
import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from ...datasets import NORTH, saved, with_bounds
from ...helpers import draw, refused, warnings_of
from ...reference import ALPHA, p_uniform

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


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


@pytest.mark.parametrize("form", ["tree", "zarr", "netcdf"])
@pytest.mark.parametrize("variable", [None, "g/p"])
def test_coordinates_in_a_group_above(form, variable, tmp_path):
    root = xr.Dataset(coords={"lat": ("lat", [0, 90], NORTH)})
    source = tree = xr.DataTree.from_dict({"/": root, "/g": xr.Dataset({"p": ("lat", [1, 1])})})
    if form == "zarr":
        tree.to_zarr(source := tmp_path / "g.zarr")
    elif form == "netcdf":
        tree.to_netcdf(source := tmp_path / "g.nc", engine="h5netcdf")
    assert ld.open_grid(source, variable=variable).total_mass() == pytest.approx(180 / np.pi)


def test_a_curvilinear_grid_by_way_of_h5py(tmp_path):
    dataset = xr.Dataset({"v": (("j", "i"), np.ones((2, 2)))}, {"lat": (("j", "i"), np.eye(2))})
    dataset.to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "g.nc") as file, refused("curvilinear"):
        ld.Grid(file["v"])


def test_bounds_that_a_data_array_lacks_are_warned_of_where_they_matter(caplog):
    array = with_bounds([[0, 1], [1, 1001]]).rho.expand_dims(y=2)
    for options, warned in (({}, 1), ({"sel": {"x": 0.5}}, 1), ({"isel": {"x": 0}}, 0)):
        ld.open_grid(array, **options)
        assert ["a DataArray does not carry" in w for w in warnings_of(caplog)] == [True] * warned


def test_bounds_with_their_two_ends_first():
    dataset = with_bounds([[0, 1], [1, 3], [3, 7]])
    assert ld.open_grid(dataset.transpose("two", "x")).bounds == ((0, 7),)
