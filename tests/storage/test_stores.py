"""Stores that hide chunks, forbid requests, or only refer to their bytes."""

import http.server
import os
import shutil
import threading
import warnings
from functools import partial

import dask
import dask.array as da
import fsspec
import icechunk
import numpy as np
import pytest
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem

import lintdask as ld

from ..helpers import draw, mass, noise, refused, same_bytes, store


class Unlinked(LocalFileSystem):
    """Its listings do not follow links, as those of SFTP do not."""

    protocol = "unlinked"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("unlinked://"))


@pytest.mark.parametrize("scheme", ["", "file://", "unlinked://"])
def test_chunks_behind_a_link(scheme, tmp_path):
    fsspec.register_implementation("unlinked", Unlinked, clobber=True)
    path = store(tmp_path / "g.zarr", np.ones((10, 10)), (2, 2))
    (path / "c/3").rename(tmp_path / "elsewhere")
    (path / "c/3").symlink_to(tmp_path / "elsewhere")
    grid = ld.Grid(zarr.open_array(f"{scheme}{path}", mode="r"), quantity="mass")
    assert grid.total_mass() == 100
    if scheme != "unlinked://":
        shutil.rmtree(tmp_path / "elsewhere")
        with refused("c/3 is a link to .*elsewhere, which is not there", RuntimeError):
            grid.total_mass()


@pytest.mark.slow
@pytest.mark.parametrize("inner", ["", "/v"])
def test_a_web_server_that_forbids_folders_and_all_above_the_store(inner, tmp_path):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            if not self.path.startswith("/g.zarr/") or os.path.isdir(
                self.translate_path(self.path)
            ):
                return self.send_error(403)
            return super().send_head()

        def log_message(self, *_):
            pass

    with warnings.catch_warnings(action="ignore"):
        encoding = {"v": {"chunks": (1,), "shards": (2,)}}
        xr.Dataset({"v": ("x", np.ones(4))}, {"x": [0, 1, 2, 9]}).to_zarr(
            tmp_path / "g.zarr", encoding=encoding
        )
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            assert mass(f"http://127.0.0.1:{server.server_port}/g.zarr{inner}") == 9
        finally:
            server.shutdown()


@pytest.fixture
def netcdf(tmp_path):
    dataset = xr.Dataset({"v": (("y", "x"), noise(6, 4))}, {"y": np.arange(6.0) ** 2})
    dataset.to_netcdf(
        tmp_path / "g.nc", engine="h5netcdf", encoding={"v": {"chunksizes": (2, 4), "zlib": True}}
    )
    return tmp_path / "g.nc"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("way", ["store", "reference://", "mapper"])
def test_references_to_the_chunks_of_a_netcdf_file(way, netcdf, tmp_path, client):
    from obspec_utils.registry import ObjectStoreRegistry
    from obstore.store import LocalStore
    from virtualizarr.parsers import HDFParser

    source = HDFParser()(netcdf.as_uri(), ObjectStoreRegistry({"file://": LocalStore()}))
    source.to_virtual_dataset().vz.to_kerchunk(str(tmp_path / "refs.json"), format="json")
    options = {"fo": str(tmp_path / "refs.json")}
    if way == "store":
        grid = ld.open_grid(source, chunks=2)
    elif way == "mapper":
        grid = ld.open_grid(fsspec.get_mapper("reference://", **options), chunks=2)
    else:
        grid = ld.open_grid(way, storage_options=options, chunks=2)
    expected = draw(ld.open_grid(netcdf, chunks=2), 500)
    ld.write_samples(grid, tmp_path / "o.zarr", 500, seed=1)
    assert same_bytes(draw(grid, 500), expected) and same_bytes(
        ld.read_samples(tmp_path / "o.zarr"), expected
    )
    netcdf.unlink()
    with refused("g.nc|cannot", RuntimeError):
        grid.total_mass()


def test_a_writable_icechunk_session_gets_advice_on_a_cluster(tmp_path, shared_client):
    repo = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))
    session = repo.writable_session("main")
    zarr.create_array(session.store, data=np.ones(4), chunks=(2,))
    assert mass(session.store) == 3
    with dask.config.set(scheduler=shared_client):
        for source in (session.store, da.from_zarr(zarr.open_array(session.store, mode="r"))):
            with refused("writable Icechunk session.*readonly_session"):
                mass(source)
        session.commit("ones")
        assert mass(repo.readonly_session("main").store) == 3
