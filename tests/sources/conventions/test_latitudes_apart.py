"""Latitudes and longitudes that are no axis's coordinate variable are applied, or spoken of."""

import dask
import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr
import zarr

import lintdask as ld
from benchmarks.slow_server import serving
from lintdask.ground import layout
from lintdask.sources.conventions.geographic import seeming_direction

from ...datasets import EAST, NORTH, every_route
from ...helpers import draw, noise, refused, same_bytes, warnings_of
from ...properties.seeds import chance, pick, seeds

LAT = np.array([50.0, 52, 55])
LON = np.array([10.0, 11, 12, 14])
LON_2D, LAT_2D = np.meshgrid(LON, LAT)
VALUES = noise(3, 4)
YX = ("y", "x")
PAIRS = [
    ("XLAT", "XLONG"),
    ("nav_lat", "nav_lon"),
    ("lat_rho", "lon_rho"),
    ("TLAT", "TLONG"),
    ("Latitude", "Longitude"),
    ("gphit", "glamt"),
    ("LATIXY", "LONGXY"),
]


def model(lat=LAT_2D, lon=LON_2D, listed=True, **coords):
    dataset = xr.Dataset({"v": (YX, VALUES), "lat": (YX, lat, NORTH), "lon": (YX, lon, EAST)})
    dataset = dataset.assign_coords(coords)
    return dataset.set_coords(["lat", "lon"]) if listed else dataset


def plain(values=VALUES, lat=LAT, lon=LON, marks=(NORTH, EAST)):
    return xr.Dataset({"v": (YX, values)}, {"y": ("y", lat, marks[0]), "x": ("x", lon, marks[1])})


def points(source, **options):
    return draw(ld.open_grid(source, variable="v", **options), 50)


def random_model(rng):
    """A rectilinear grid in some model's style, and the same with coordinate variables."""
    marked = chance(rng, 0.8)
    marks = (NORTH, EAST) if marked else ({}, {})
    dtype = pick(rng, "f4", "f8")
    lines = []
    for start in (rng.uniform(-60, 60), pick(rng, -30.3, 178.1)):
        steps = rng.uniform(0.3, 1, rng.integers(3, 7)) * pick(rng, 1, -1, 0.05)
        lines.append((start + np.cumsum(steps)).astype(dtype))
    if marked:
        lines[1] = np.where(lines[1] > 180, lines[1] - 360, lines[1])
    values = noise(len(lines[0]), len(lines[1]), seed=rng.integers(99))
    dataset = xr.Dataset({"v": (("Time", *YX), [values, values])})
    names = pick(rng, *PAIRS)
    form = pick(rng, YX, YX[::-1], ("Time", *YX), None)
    own = pick(rng, None, "index", "same") if form else pick(rng, None, "index")
    for name, dim, line, attrs in zip(names, YX, lines, marks):
        sizes = {each: dataset.sizes[each] for each in form or [dim]}
        dataset[name] = xr.Variable(dim, line, attrs).set_dims(sizes).copy()
        if form and chance(rng, 0.3):  # The last value is one rounding off.
            dataset[name].values.flat[-1] = np.nextafter(dataset[name].values.flat[-1], 999)
        if own:
            dataset.coords[dim] = line if own == "same" else np.arange(len(line)) + 1
    if chance(rng, 0.5):
        dataset = dataset.set_coords(names)
    return dataset, plain(values, *lines, marks), names


@pytest.mark.parametrize("seed", seeds(25))
def test_coordinates_that_repeat_the_axes_are_those_axes(seed, caplog, monkeypatch):
    rng = np.random.default_rng(seed)
    dataset, expected, names = random_model(rng)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "TARGET_VALUES", pick(rng, 8, 2**21))  # They are read in pieces.
        found = points(dataset, isel={"Time": 0}, chunks=9)
    assert same_bytes(found, points(expected, chunks=9))
    assert not warnings_of(caplog)

    # One value anywhere that is a little off makes the grid curvilinear.
    bent = dataset[pick(rng, *names)]
    if bent.ndim > 1:
        bent.values.flat[rng.integers(bent.size)] += 0.01
        if names[0] in dataset.coords:
            with refused("curvilinear"):
                ld.open_grid(dataset, variable="v", isel={"Time": 0})
        else:
            ld.open_grid(dataset.drop_vars("x", errors="ignore"), variable="v", isel={"Time": 0})
            (warning,) = warnings_of(caplog)
            assert "curvilinear" in warning


@pytest.mark.slow
def test_by_every_route_when_packed_and_partly_missing(tmp_path, caplog):
    dataset = model(np.where(np.eye(3, 4), np.nan, LAT_2D))
    dataset.lat.encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    dataset.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_64BIT")
    with serving(tmp_path, 0) as url:
        assert same_bytes(points(f"{url}/classic.nc"), points(plain()))
    for source in every_route(dataset, tmp_path):
        assert same_bytes(points(source), points(plain()))
    assert not warnings_of(caplog)


def test_four_corners_make_cells(caplog):
    dataset = model()
    dataset["lat_bnds"] = (*YX, "nv"), LAT_2D[..., None] + [-1, -1, 1, 1]
    dataset["lon_bnds"] = (*YX, "nv"), LON_2D[..., None] + [-0.5, 0.5, 0.5, -0.5]
    dataset.lat.attrs["bounds"] = "lat_bnds"
    dataset.lon.attrs["bounds"] = "lon_bnds"
    assert ld.open_grid(dataset, variable="v").bounds == ((49, 56), (9.5, 14.5))
    assert not warnings_of(caplog)
    dataset["lat_bnds"] += [0, 0.5, 0, 0]
    ld.open_grid(dataset, variable="v")
    assert "lat_bnds" in warnings_of(caplog)[0]


@pytest.mark.parametrize("own", [{}, {"y": LAT * 1000, "x": LON * 1000}])
def test_the_metres_of_an_idealised_run_are_no_latitudes(own, caplog):
    expected = plain(lat=LAT * 1000, lon=LON * 1000, marks=({}, {}))
    assert same_bytes(points(model(LAT_2D * 1000, LON_2D * 1000, **own)), points(expected))
    assert not warnings_of(caplog)


def test_a_plane_in_metres_that_repeats_the_axes():
    coords = {"yc": (YX, LAT_2D, {"units": "m"}), "xc": (YX, LON_2D, {"units": "m"})}
    assert ld.Grid(xr.DataArray(VALUES, coords, YX)).bounds == ((50, 55), (10, 14))


@pytest.mark.parametrize(
    "options",
    [{"extent": (0, 80)}, {"coords": [LAT, LON]}, {"affine": [[2, 0, 0], [0, 3, 0]]}],
    ids=lambda options: next(iter(options)),
)
def test_axes_that_the_user_places_take_nothing_from_them(options, caplog):
    assert same_bytes(points(model(), **options), draw(ld.Grid(VALUES, **options), 50))
    assert not warnings_of(caplog)


@pytest.mark.parametrize("options", [{}, {"extent": (0, 1)}])
def test_a_field_beside_the_grid_lies_on_it(options):
    grid = ld.open_grid(model(), variable="v", **options)
    data = ld.sample_dataset(grid, 50, seed=1, fields={"w": model().v}, include=["density"])
    ratios = (data.w / data.density).values
    np.testing.assert_allclose(ratios, ratios[0], 1e-5)


def along_one_axis(names, attrs=({}, {}), dim="n", **coords):
    places = np.random.default_rng(0).uniform(0, 1.5, (2, 6))
    others = {name: (dim, line, each) for name, line, each in zip(names, places, attrs)}
    return xr.Dataset({"v": (dim, np.ones(6)), **others}, coords)


MERCATOR = {"crs_wkt": pyproj.CRS(3857).to_wkt()}
IN_INDICES = {
    "latCell": along_one_axis(["latCell", "lonCell"]),
    "clat": along_one_axis(["clat", "clon"], [{"units": "radian"}] * 2, n=np.arange(1, 7)),
    "phi": along_one_axis(["phi", "lam"], [NORTH, EAST]),
    "north": along_one_axis(["north"], [{"standard_name": "latitude"}]),
    "ship_latitude": along_one_axis(["ship_latitude", "ship_longitude"], dim="time"),
    "lonely_lat": xr.Dataset({"v": (YX, VALUES), "lonely_lat": ("y", LAT, NORTH)}),
    "a": xr.Dataset({"v": (YX, VALUES), "a": (YX, LAT_2D + LON_2D, NORTH)}),
    "lat": model(LAT_2D[[0, 2, 1]], LON_2D[:, [0, 2, 1, 3]]),
    "lon": model(y=np.arange(3), x=np.arange(4)).assign_attrs(MERCATOR),
}


@pytest.mark.parametrize("name", IN_INDICES)
def test_an_axis_left_in_indices_gets_one_warning_with_the_name(name, caplog):
    ld.open_grid(IN_INDICES[name], variable="v")
    (warning,) = warnings_of(caplog)
    assert f" {name}" in warning and "indices" in warning and "coords" in warning
    ld.open_grid(
        IN_INDICES[name], variable="v", coords=[range(n) for n in IN_INDICES[name].v.shape]
    )
    assert not warnings_of(caplog)


def test_straight_latitudes_that_are_not_the_axes_own_numbers(caplog):
    assert ld.open_grid(model(y=[0, 5, 9], x=LON), variable="v").bounds == ((0, 9), (10, 14))
    (warning,) = warnings_of(caplog)
    assert "places in lat are not used" in warning


def test_a_real_mesh_that_no_attribute_declares(real_data, caplog):
    ld.open_grid(real_data / "mpas_mesh.nc", variable="areaCell")
    (warning,) = warnings_of(caplog)
    assert "nCells" in warning and "latCell and lonCell" in warning


@pytest.mark.slow
def test_a_swath_whose_places_are_in_another_group(tmp_path, caplog):
    places = model(LAT_2D + LON_2D, listed=False).drop_vars("v")
    tree = xr.DataTree.from_dict({"data": xr.Dataset({"v": (YX, VALUES)}), "nav/fine": places})
    tree.to_zarr(tmp_path / "g.zarr", consolidated=False)
    tree.to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    # These two have no names for their axes.
    unnamed = zarr.create_group({})
    with h5py.File(tmp_path / "g.h5", "w") as file:
        for name, values in {"data/v": VALUES, "nav/fine/lat": LAT_2D + LON_2D}.items():
            file[name] = values
            unnamed.create_array(name, data=values)
    with h5py.File(tmp_path / "g.nc") as netcdf, h5py.File(tmp_path / "g.h5") as hdf5:
        paths = [tmp_path / name for name in ("g.zarr", "g.nc", "g.h5")]
        for source in (tree, netcdf, hdf5, unnamed, *paths):
            ld.open_grid(source, variable="data/v")
            (warning,) = warnings_of(caplog)
            assert "/nav/fine/lat" in warning


SOUND = {
    "whole degrees": xr.Dataset(
        {
            "v": ("lat", [1, 2]),
            "lat_weight": ("lat", [1, 3]),
            "lat_bnds": (("lat", "b"), np.eye(2)),
        },
        {"lat": [10, 11]},
    ),
    "years": along_one_axis(["lat", "lon"], dim="year", year=np.arange(2000, 2006)),
    "distances": along_one_axis(["lat", "lon"], n=np.arange(6) * 2.5),
    "other words": along_one_axis(["long_term_mean", "latent"]),
    "another axis": along_one_axis(["lat", "lon"]).assign(v=("level", [1, 2])),
    "members of a map": plain().expand_dims(member=2).assign(storm_lat=("member", [3, 4], NORTH)),
    "masked copies": plain().assign_coords(lat=(YX, np.where(np.eye(3, 4), np.nan, LAT_2D), NORTH)),
}


@pytest.mark.parametrize("case", SOUND)
def test_what_is_read_right_gets_no_warning(case, caplog):
    ld.open_grid(SOUND[case], variable="v")
    assert not warnings_of(caplog)


def test_the_search_computes_no_other_variable():
    dataset = (
        along_one_axis(["lat", "lon"]).assign(when=("n", np.arange(6).astype("M8[s]"))).chunk()
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("an unexpected compute")):
        ld.open_grid(dataset.drop_vars(["lat", "lon"]), variable="v")


def test_the_usual_names():
    latitudes = "lat LAT lats latc latVertex XLAT_U ULAT geolat_t gridlat_0 lat2d Latitude_1km"
    longitudes = "lon long lng lonEdge XLONG_M TLON vlon long_rho station_longitude"
    others = "flat latent plate along longwave lonely salon long_name relative platform"
    for names, direction in ((latitudes, "y"), (longitudes, "x"), (others, None)):
        assert {seeming_direction(name, {}) for name in names.split()} == {direction}


DAMAGED = ["10 1 0 50 -1", "unknown", "10 nan 0 50 0 -1", "10 0 0 50 0 -1", [0.0] * 6]


def with_transform(dataset, transform):
    dataset = dataset.assign(crs=((), 0, {"GeoTransform": transform}))
    return dataset.assign(v=dataset.v.assign_attrs(grid_mapping="crs"))


@pytest.mark.parametrize("transform", DAMAGED, ids=str)
def test_a_damaged_transform_is_an_error_only_where_it_is_needed(transform, caplog):
    for sound in (plain(), model()):
        assert same_bytes(points(with_transform(sound, transform)), points(plain()))
    damaged = with_transform(plain(), transform)
    for needy in (damaged.drop_vars("x"), damaged.assign_coords(x=range(4), y=range(3))):
        with refused("GeoTransform.*coords"):
            ld.open_grid(needy, variable="v")
    bare = damaged.drop_vars(YX)
    assert ld.open_grid(bare, variable="v", extent=(0, 2)).bounds == ((0, 2), (0, 2))
    assert not warnings_of(caplog)
