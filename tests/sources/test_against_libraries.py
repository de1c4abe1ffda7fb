"""Random small files must read as their own library reads them back, by every route.

`LINTDASK_TEST_SEEDS=500` runs them wide.
"""

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr

from ..datasets import EAST, NORTH, netcdf_routes, saved, zarr_routes
from ..helpers import values_read, warnings_of
from ..properties.seeds import seeds

SEEDS = seeds(8)
TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
CALENDARS = ["standard", "proleptic_gregorian", "noleap", "all_leap", "360_day", "julian"]
pytestmark = pytest.mark.filterwarnings("ignore")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_axes(rng):
    """Three axes as (numbers, attributes), and a selection with its indices."""
    unit, step = pick(rng, ("days", 1), ("hours", 24), ("days", 30), ("seconds", 86400))
    timing = {
        "units": f"{unit} since {pick(rng, 1850, 1970, 2001)}-01-01",
        "calendar": pick(rng, *CALENDARS),
    }
    time = ((rng.integers(300) + np.arange(4) + pick(rng, 0, 0.5)) * step).astype(
        pick(rng, "f8", "f4")
    )
    lat = np.round(rng.uniform(-80, 0) + np.cumsum(rng.uniform(0.01, 9, 4)), 3)[:: pick(rng, 1, -1)]
    lon = pick(rng, 0, -180, 0.1) + 72.0 * np.arange(5)
    day, (a, b), (first, count) = (
        rng.integers(4),
        sorted(rng.choice(4, 2, replace=False)),
        rng.integers([0, 2], [5, 5]),
    )
    date = cftime.num2date(time[day], timing["units"], timing["calendar"])
    start = lon[first] + 360 * pick(rng, 0, -1)
    choices = {
        "time": (date.strftime("%Y-%m-%d"), day),
        "lat": (slice(lat[a], lat[b]), np.arange(a, b + 1)),
        "lon": (slice(start, start + 72 * (count - 1)), np.arange(first, first + count) % 5),
    }
    chosen = {name: choice for name, choice in choices.items() if rng.random() < 0.5}
    single = pick(rng, "f4", "f8")
    axes = {
        "time": (time, timing),
        "lat": (lat.astype(single), NORTH),
        "lon": (lon.astype(single), EAST),
    }
    return (
        axes,
        {name: typed for name, (typed, _) in chosen.items()},
        {n: i for n, (_, i) in chosen.items()},
    )


def assert_reads(source, route, values, coords, sel=None, indices=(), **options):
    for d, name in reversed(list(enumerate(coords))):
        values = values.take(indices[name], d) if name in indices else values
    lines = {
        n: np.asarray(line)[indices[n]] if n in indices else line for n, line in coords.items()
    }
    found, nodes = values_read(source, sel=sel, **options)
    np.testing.assert_allclose(found, values, rtol=1e-6, atol=1e-5, err_msg=route)
    for line, (name, wanted) in zip(
        nodes, [x for x in lines.items() if np.ndim(x[1])], strict=True
    ):
        off = line - np.asarray(wanted, float)
        np.testing.assert_allclose(
            (off + 180) % 360 - 180 if name == "lon" else off, 0, atol=1e-5, err_msg=route
        )


def random_packing(rng):
    kind = pick(rng, np.float32, np.float64)
    return pick(
        rng, {}, {"scale_factor": kind(0.25)}, {"scale_factor": kind(0.1), "add_offset": kind(3)}
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_netcdf4(seed, tmp_path, caplog, synchronous):
    rng, path = np.random.default_rng([1, seed]), tmp_path / "g.nc"
    form = pick(rng, "NETCDF4", "NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC")
    dtype = np.dtype(pick(rng, *(TYPES if form == "NETCDF4" else ["i1", "i2", "i4", "f4", "f8"])))
    (axes, sel, indices), raw = random_axes(rng), rng.integers(0, 100, (4, 4, 5)).astype(dtype)
    attrs, marker = random_packing(rng), pick(rng, None, "_FillValue", "missing_value")
    unsigned = (
        dtype.kind == "i" and dtype.itemsize < 4 and marker == "_FillValue" and rng.random() < 0.5
    )
    fill = dtype.type(pick(rng, 0, 101, 101 if dtype.kind == "u" else -1))
    raw.flat[3] = -100 if unsigned else 5
    raw[rng.random(raw.shape) < 0.2 * bool(marker)] = fill
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (line, own) in axes.items():
            file.createDimension(name, len(line))
            file.createVariable(name, line.dtype, [name]).setncatts(own)
            file[name][:] = line
        variable = file.createVariable(
            "v", dtype, list(axes), fill_value=fill if marker == "_FillValue" else None
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(
            attrs
            | ({"missing_value": fill} if marker == "missing_value" else {})
            | ({"_Unsigned": "true"} if unsigned else {})
        )
        variable[:, :3] = raw[:, :3]  # The rest is never written.
    with netCDF4.Dataset(path) as file:
        values = np.ma.filled(file["v"][:].astype(float), np.nan)
        coords = {name: file[name][:].data for name in axes}
    # netCDF4 reads the default fill of bytes as data; lintdask takes it as missing, and says so.
    doubtful = dtype.itemsize == 1 and marker != "_FillValue"
    if doubtful:
        values[:, 3] = np.nan
    else:
        assert np.isnan(values[:, 3]).all()
    unwritten_is_read = 3 in indices.get("lat", range(4))
    for route, source in netcdf_routes(path):
        assert_reads(source, route, values, coords, sel, indices, variable="v")
        said = warnings_of(caplog)
        if doubtful and unwritten_is_read:
            assert ["default fill" in text for text in said] == [True], route
        else:
            assert not said, route


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_xarray(seed, tmp_path, caplog, synchronous):
    rng = np.random.default_rng([2, seed])
    (axes, sel, indices), dtype = random_axes(rng), np.dtype(pick(rng, *TYPES))
    values = 3 + rng.integers(1, 10, (4, 4, 5)) * 1.0
    encoding = {"dtype": dtype, **random_packing(rng)}
    if marker := pick(rng, None, "_FillValue", "missing_value"):
        values[rng.random(values.shape) < 0.2] = np.nan
        encoding |= {"_FillValue": None, marker: dtype.type(pick(rng, 0, 120))}
    if dtype.kind in "iu" and marker == "_FillValue" and rng.random() < 0.3:
        encoding["_Unsigned"] = "true" if dtype.kind == "i" else "false"
    dataset = xr.Dataset(
        {"v": (list(axes), values)}, {name: (name, *axis) for name, axis in axes.items()}
    )
    if version := pick(rng, 2, 3, None):
        path = saved(
            dataset, tmp_path, zarr_format=version, encoding={"v": encoding | {"chunks": (2, 3, 2)}}
        )
    else:
        dataset.to_netcdf(
            path := tmp_path / "g.nc",
            encoding={"v": encoding},
            engine=pick(rng, "netcdf4", "h5netcdf"),
        )
    back = xr.load_dataset(path, decode_times=False, engine="zarr" if version else "netcdf4")
    for route, source in (zarr_routes if version else netcdf_routes)(path):
        assert_reads(
            source,
            route,
            back.v.values,
            {n: back[n].values for n in axes},
            sel,
            indices,
            variable="v",
        )
    assert not warnings_of(caplog)
