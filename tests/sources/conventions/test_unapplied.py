"""Metadata that is not applied is refused or warned of, once, and a clean file gets no word."""

import h5py
import numpy as np
import pytest
import xarray as xr
from pytest import approx

import lintdask as ld

from ...datasets import EAST, NORTH, every_route, saved
from ...helpers import cli, draw, mass, refused, warnings_of

J, I = np.mgrid[:3, :4]  # noqa: E741
LAT, LON = ("lat", [0.0, 30, 60], NORTH), ("lon", [0.0, 10, 20, 30], EAST)
AREAS = np.outer(np.diff(np.sin(np.radians([-15, 15, 45, 75]))), np.ones(4)) * 1e12
CURVED = {"lat": (("j", "i"), 7.0 * J + I, NORTH), "lon": (("j", "i"), 20.0 * I + J, EAST)}


def plane(attrs=None, coords=None, dims=("j", "i"), **others):
    return xr.Dataset({"v": (dims, np.ones((3, 4)), attrs or {}), **others}, coords)


def globe(attrs=None, **others):
    return plane(attrs, {"lat": LAT, "lon": LON}, ("lat", "lon"), **others)


def indices(**attrs):
    return {"j": ("j", np.arange(3), attrs), "i": ("i", np.arange(4), attrs)}


def levels(**attrs):
    return plane(coords={"j": ("j", [-1, -0.5, 0], attrs)})


REFUSED = {
    "indices with units": (plane(coords=CURVED | indices(units="1")), "curvilinear"),
    "indices with names": (
        plane(coords=CURVED | indices(standard_name="cell_index")),
        "curvilinear",
    ),
    "indices with a word": (plane(coords=CURVED | indices(units="row")), "curvilinear"),
    "UGRID": (plane({"mesh": "m", "location": "face"}), "UGRID"),
    "ICON": (plane({"CDI_grid_type": "unstructured"}), "unstructured mesh"),
    "stations": (
        plane(coords={**indices(), "lat": ("i", np.arange(4)), "lon": ("i", np.arange(4))}),
        "list of places",
    ),
    "gathered": (plane(coords={"i": ("i", [1, 5, 6, 9], {"compress": "lat lon"})}), "gathering"),
    "HEALPix": (
        plane({"grid_mapping": "c"}, c=((), 0, {"grid_mapping_name": "healpix"})),
        "HEALPix",
    ),
    "HEALPix unnamed": (
        plane(coords={"crs": ((), 0, {"grid_mapping_name": "healpix"})}),
        "HEALPix",
    ),
    "xdggs": (plane(coords={"cell_ids": ("i", np.arange(4), {"grid_name": "healpix"})}), "HEALPix"),
    "reduced": (plane({"GRIB_gridType": "reduced_gg"}), "reduced Gaussian"),
    "control points": (plane({"gcps": "…"}), "control points"),
    "openPMD modes": (plane({"gridSpacing": [1.0, 1.0], "geometry": "thetaMode"}), "thetaMode"),
}
WARNED = {
    "sigma": (levels(standard_name="ocean_sigma_coordinate"), "parametric", {"measure": "linear"}),
    "hybrid": (levels(formula_terms="a: a b: b ps: ps"), "parametric", {"isel": {"j": 0}}),
    "sums": (
        globe({"cell_methods": "time: mean area: sum (comment: x)"}),
        "sums",
        {"quantity": "mass"},
    ),
    "sums by name": (globe({"cell_methods": "lat: lon: sum"}), "sums", {"quantity": "density"}),
    "part of a cell": (
        globe({"cell_methods": "area: mean where sea_ice"}),
        "only a part",
        {"quantity": "density"},
    ),
    "areas": (
        globe({"cell_measures": "area: a"}, a=(("lat", "lon"), AREAS * (1 + I))),
        "cell_measures",
        {"quantity": "mass"},
    ),
    "areas elsewhere": (plane({"cell_measures": "area: a"}), "cell_measures", {"quantity": "mass"}),
    "classes": (
        globe({"flag_values": [1, 2], "flag_meanings": "land sea"}),
        "classes",
        {"quantity": "mass"},
    ),
    "latitudes not listed": (plane(**CURVED), "curvilinear", {"extent": (0, 1)}),
    "nominal coordinates": (
        plane(coords=CURVED | {"j": ("j", *LAT[1:]), "i": ("i", *LON[1:])}),
        "nominal",
        {"coords": [range(3), range(4)]},
    ),
    "metres over indices": (
        plane(coords=indices() | {n: (("j", "i"), J + I, {"units": "m"}) for n in ("xc", "yc")}),
        "vary along",
        {"coords": [range(3), range(4)]},
    ),
    "subsampled": (
        plane({"coordinate_interpolation": "lat: lon: bi_linear"}),
        "subsampled",
        {"extent": (0, 1)},
    ),
    "climatology": (
        levels(units="days since 2000-01-01", climatology="c"),
        "climatology",
        {"isel": {"j": 0}},
    ),
    "a box alone": (plane({"spatial:bbox": [0, 0, 4, 3]}), "spatial:bbox", {"extent": (0, 1)}),
    "voxel size": (plane({"resolution": [40, 4]}), "resolution", {"extent": (0, 1)}),
}
CLEAN = {
    "CMIP": globe({"cell_methods": "area: time: mean", "cell_measures": "area: areacella"}),
    "areas that agree": globe({"cell_measures": "area: a"}, a=(("lat", "lon"), AREAS)),
    "a sum over another axis": globe({"cell_methods": "time: sum", "valid_min": 0.0}),
    "regridded from a mesh": globe(
        {"mesh": "m", "location": "face", "CDI_grid_type": "unstructured"}
    ),
    "projected": plane(coords=CURVED | indices(units="km")),
    "latitudes spread out": plane(
        coords={"j": ("j", *LAT[1:]), "i": ("i", *LON[1:]), "geolat": (("j", "i"), 30.0 * J, NORTH)}
    ),
    "a transect": plane(
        coords={
            "i": ("i", np.arange(4), {"units": "km"}),
            "lat": ("i", np.arange(4)),
            "lon": ("i", np.arange(4)),
        }
    ),
    "fluxes": plane(lat_heat=(("j", "i"), J, {"units": "W m-2"})),
    "bare": plane(),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSED)
def test_refused_by_every_route_unless_the_user_places_it(case, tmp_path, caplog):
    dataset, message = REFUSED[case]
    for source in every_route(dataset, tmp_path):
        with refused(message):
            ld.open_grid(source, variable="v")
        assert mass(source, variable="v", extent=(0, 2)) == approx(4)
    assert not warnings_of(caplog)


@pytest.mark.slow
@pytest.mark.parametrize("case", WARNED)
def test_warned_of_once_by_every_route_unless_an_option_answers(case, tmp_path, caplog):
    dataset, message, answer = WARNED[case]
    for source in every_route(dataset, tmp_path):
        draw(ld.open_grid(source, variable="v"), 10)
        (warning,) = warnings_of(caplog)
        assert message in warning
        mass(source, variable="v", **answer)
        assert not warnings_of(caplog)


@pytest.mark.slow
@pytest.mark.parametrize("case", CLEAN)
def test_a_clean_file_gets_no_warning(case, tmp_path, caplog):
    masses = {mass(source, variable="v") for source in every_route(CLEAN[case], tmp_path)}
    assert len(masses) == 1 and not warnings_of(caplog)


@pytest.mark.parametrize("spelling", ["/nav/{}", "../nav/{}", "./../nav/{}"])
def test_curvilinear_coordinates_in_another_group(spelling, tmp_path):
    listed = " ".join(spelling.format(name) for name in CURVED)
    tree = xr.DataTree.from_dict(
        {"nav": xr.Dataset(CURVED), "data": plane({"coordinates": listed})}
    )
    tree.to_zarr(tmp_path / "g.zarr", consolidated=False)
    tree.to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "g.nc") as file:
        for source in (tree, tmp_path / "g.zarr", tmp_path / "g.nc", file):
            with refused("curvilinear"):
                ld.open_grid(source, variable="data/v")


def test_a_job_of_several_runs_warns_once(tmp_path):
    path = saved(WARNED["sums"][0], tmp_path)
    said = cli(
        "sample", path, tmp_path / "o.zarr", "--intensity", 1e-30, "--realisations", 3
    ).stderr
    assert said.count("are sums") == said.count("there will be none") == 1


@pytest.mark.parametrize("component", [False, True])
def test_an_openpmd_mesh_is_placed(component, tmp_path, caplog):
    record = {"gridSpacing": [2.0, 5.0], "gridGlobalOffset": [10.0, -5.0], "gridUnitSI": 1e-3}
    record |= {"axisLabels": np.array([b"z", b"x"]), "geometry": np.bytes_("cartesian")}
    with h5py.File(tmp_path / "g.h5", "w") as file:
        values = file.create_dataset("data/1/meshes/rho" + "/x" * component, data=np.ones((3, 4)))
        values.attrs.update({"position": [0.5, 0.0], "unitSI": 4.0})
        (values.parent if component else values).attrs.update(record)
    with h5py.File(tmp_path / "g.h5") as file:
        for source in (tmp_path / "g.h5", file):
            grid = ld.open_grid(source)
            assert grid.dims == ("z", "x")
            np.testing.assert_allclose(grid.bounds, [(0.010, 0.016), (-0.005, 0.010)])
            assert grid.total_mass() == approx(4 * 0.006 * 0.015)
    assert not warnings_of(caplog)
