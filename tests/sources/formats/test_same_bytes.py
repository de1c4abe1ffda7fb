"""One field, stored in every way, gives the same bytes."""

import functools
import http.server
import pickle
import shutil
import threading

import dask.array as da
import h5py
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

import lintdask as ld

from ...helpers import cli, draw, refused, same_bytes, store
from ...reference import ALPHA, p_interpolant

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Duplicate name")

FIELD = np.random.default_rng(0).integers(0, 100, (9, 10, 7)).astype(np.float64)
FIELD[:4, :4] = 0
COORDS = {"z": np.arange(9.0) ** 2, "y": np.linspace(5, -4, 10), "x": np.arange(7.0)}
CHUNKS = (4, 4, 3)


def dataset(values=FIELD):
    return xr.Dataset({"rho": (list(COORDS), values)}, COORDS)


def plain(values=FIELD, **options):
    def make(folder):
        path = store(folder / "g.zarr", values, CHUNKS, **options)
        return ld.open_grid(path, coords=list(COORDS.values()), chunks=5)

    return make


def through_xarray(values=FIELD, encoding=None, inner="", **options):
    def make(folder):
        encoded = {"rho": {"chunks": CHUNKS, **(encoding or {})}}
        dataset(values).to_zarr(folder / "g.zarr", encoding=encoded, **options)
        return ld.open_grid(folder / "g.zarr" / inner, chunks=5)

    return make


def zipped(inside, inner=""):
    def make(folder):
        dataset().to_zarr(folder / "g.zarr")
        root, base = (folder, "g.zarr") if inside else (folder / "g.zarr", ".")
        return ld.open_grid(
            shutil.make_archive(folder / "archive", "zip", root, base) + inner, chunks=5
        )

    return make


def given(wrap):
    return lambda folder: ld.Grid(wrap(folder), coords=list(COORDS.values()), chunks=5)


def hdf5(folder):
    with h5py.File(folder / "g.h5", "w") as file:
        file.create_dataset("rho", data=FIELD, chunks=CHUNKS)
    return h5py.File(folder / "g.h5")["rho"]


def npy(values):
    def make(folder):
        np.save(folder / "g.npy", values)
        return ld.open_grid(folder / "g.npy", coords=list(COORDS.values()), chunks=5)

    return make


def netcdf(engine, opener=lambda path: path, **encoding):
    def make(folder):
        dataset(HOLED).to_netcdf(folder / "g.nc", engine=engine, encoding={"rho": encoding})
        return ld.open_grid(opener(folder / "g.nc"), chunks=5)

    return make


def lazily_opened(**options):
    def make(folder):
        dataset().to_zarr(folder / "g.zarr", encoding={"rho": {"chunks": CHUNKS}})
        return ld.Grid(xr.open_zarr(folder / "g.zarr", **options).rho, chunks=5)

    return make


HOLED = np.where(FIELD == 0, np.nan, FIELD)
PACKED = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 8.0, "_FillValue": 999}
WAYS = {
    "format 3": plain(),
    "format 2": plain(zarr_format=2),
    "sharded": plain(shards=(8, 8, 6)),
    "uncompressed": plain(compressors=None),
    "blosc": plain(compressors=BloscCodec()),
    "gzip": plain(compressors=GzipCodec()),
    "big-endian 3": plain(serializer=BytesCodec(endian="big")),
    "big-endian 2": plain(FIELD.astype(">f4"), zarr_format=2),
    "Fortran 3": plain(filters=[TransposeCodec(order=(2, 1, 0))]),
    "Fortran 2": plain(zarr_format=2, order="F"),
    "filtered 2": plain(FIELD.astype("i4"), zarr_format=2, filters=[numcodecs.Delta("i4")]),
    **{kind: plain(FIELD.astype(kind)) for kind in ("u1", "i2", "u4", "i8", "f2", "f4")},
    "plain marker fill": plain(np.where(FIELD == 0, -9999, FIELD), fill_value=-9999),
    "plain fill that is data": plain(fill_value=1.0),
    "xarray 3": through_xarray(),
    "xarray 2": through_xarray(zarr_format=2),
    "unconsolidated": through_xarray(consolidated=False),
    "array in its group": through_xarray(inner="rho"),
    "NaN": through_xarray(HOLED),
    "_FillValue 3": through_xarray(HOLED, {"_FillValue": 1e20, "dtype": "f4"}),
    "_FillValue 2": through_xarray(HOLED, {"_FillValue": 555.0}, zarr_format=2),
    "missing_value": through_xarray(HOLED, {"missing_value": 555.0, "_FillValue": None}),
    "packed 3": through_xarray(HOLED, PACKED),
    "packed 2": through_xarray(HOLED, PACKED, zarr_format=2),
    "zip": zipped(False),
    "zip with a folder": zipped(True),
    "array in a zip": zipped(True, "/rho"),
    "Dask": given(lambda _: 1 + da.from_array(FIELD - 1, chunks=((2, 7), 3, 7))),
    "Zarr object": given(lambda folder: zarr.open_array(store(folder / "g.zarr", FIELD, CHUNKS))),
    "Zarr in memory": given(lambda _: zarr.create_array({}, data=FIELD, chunks=CHUNKS)),
    "Fortran NumPy": given(lambda _: np.asfortranarray(FIELD)),
    "h5py": given(hdf5),
    "DataArray": lambda _: ld.Grid(dataset().rho, chunks=5),
    "Dataset": lambda _: ld.open_grid(dataset().chunk(3), chunks=5),
    "open_zarr": lazily_opened(),
    "open_zarr without Dask": lazily_opened(chunks=None),
    "npy": npy(FIELD),
    "Fortran npy": npy(np.asfortranarray(FIELD.astype(">i2"))),
    "NetCDF 3": netcdf("scipy", **PACKED),
    "NetCDF 4": netcdf("h5netcdf", chunksizes=CHUNKS, zlib=True, **PACKED),
    "NetCDF by xarray": netcdf(
        "h5netcdf", functools.partial(xr.open_dataset, engine="h5netcdf"), **PACKED
    ),
    "NetCDF by h5py": netcdf("h5netcdf", lambda path: h5py.File(path)["rho"], **PACKED),
}


@pytest.fixture(scope="module")
def expected():
    points = draw(ld.Grid(FIELD, coords=list(COORDS.values()), chunks=5))
    assert p_interpolant(points, FIELD, list(COORDS.values())) > ALPHA
    return points


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_the_same_bytes_on_threads_and_on_workers(way, tmp_path, expected, shared_client):
    points = ld.sample(WAYS[way](tmp_path), len(expected), seed=1)
    assert same_bytes(points.compute(), expected)
    assert same_bytes(points.compute(scheduler=shared_client), expected)


def test_booleans(tmp_path):
    mask = FIELD > 50
    assert same_bytes(draw(plain(mask)(tmp_path)), draw(given(lambda _: mask * 1.0)(tmp_path)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["g.zarr", "g.zarr/rho", "archive.zip"])
def test_a_web_server_that_cannot_be_listed(name, tmp_path, expected):
    zipped(True)(tmp_path)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            # This server has no range requests, so a zip is fetched whole.
            options = {"cache_type": "all"} if name.endswith(".zip") else None
            assert same_bytes(draw(ld.open_grid(url, chunks=5, storage_options=options)), expected)
        finally:
            server.shutdown()


def test_stale_consolidated_metadata_is_not_believed(tmp_path):
    dataset().to_zarr(tmp_path, consolidated=True)
    dataset().assign_coords(z=COORDS["z"] + 100).to_zarr(tmp_path / "more", consolidated=False)
    for name in ("rho", "z"):
        zarr.open_array(tmp_path / name).append(zarr.open_array(tmp_path / "more" / name)[...])
    assert ld.open_grid(tmp_path).shape == (18, 10, 7)


def test_a_writable_zip_survives_being_pickled(tmp_path):
    with zarr.storage.ZipStore(tmp_path / "g.zip", mode="w") as archive:
        grid = ld.Grid(zarr.create_array(archive, data=FIELD, chunks=CHUNKS))
        points = ld.sample(grid, 100, seed=1)
        expected = points.compute()
    before = (tmp_path / "g.zip").read_bytes()
    assert same_bytes(pickle.loads(pickle.dumps(points)), expected)
    assert (tmp_path / "g.zip").read_bytes() == before


@pytest.mark.skipif(not hasattr(zarr.Array, "read_chunk_sizes"), reason="needs Zarr 3.2 or later")
def test_a_rectilinear_chunk_grid(tmp_path, expected):
    with zarr.config.set({"array.rectilinear_chunks": True}):
        zarr.create_array(tmp_path, shape=FIELD.shape, dtype="f8", chunks=[[2, 7], [1, 5, 4], [7]])[
            :
        ] = FIELD
        grid = ld.open_grid(tmp_path, coords=list(COORDS.values()), chunks=5)
        assert same_bytes(draw(grid), expected)


@pytest.mark.parametrize("name", ["g.npy", "g.nc"])
def test_files_on_the_command_line(name, tmp_path, expected):
    np.save(tmp_path / "g.npy", FIELD)
    np.save(tmp_path / "z.npy", COORDS["z"])
    dataset().to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    axes = ["--dims", "z,y,x", "--coords", f"z={tmp_path / 'z.npy'}", "--extent", "y=5:-4"]
    flags = ["-n", "1e5", "--seed", 1, "--chunks", 5, *axes * name.endswith("npy")]
    cli("sample", tmp_path / name, tmp_path / "out.zarr", *flags)
    assert same_bytes(ld.read_samples(tmp_path / "out.zarr"), expected)


def test_a_zip_of_several_stores(tmp_path):
    for name, scale in (("a.zarr", 1), ("b.zarr", 3)):
        store(tmp_path / "in" / name, scale * np.ones(2), (2,))
    archive = shutil.make_archive(tmp_path / "both", "zip", tmp_path / "in")
    with refused("several Zarr stores: a.zarr, b.zarr"):
        ld.open_grid(archive)
    assert ld.open_grid(f"{archive}/b.zarr").total_mass() == 3
