"""The ways of adlfs and gcsfs, on a mock. `tests/stores` has the libraries and their emulators."""

import sys
import uuid
from types import SimpleNamespace
from unittest import mock

import fsspec
import pytest
from fsspec.asyn import AsyncFileSystem

import lintdask as ld
from lintdask.storage import azure
from lintdask.storage.files import open_remote
from lintdask.storage.folder import Folder
from lintdask.storage.locations import Location

from ..helpers import draw, files, noise, refused, same_bytes, store
from ..processes import run


def failure(**status):
    error = Exception("refused")
    vars(error).update(status)
    return error


class Blob:
    """Azure's client for one object. A copy goes through the file system's `copying` states."""

    def __init__(self, fs, container, key):
        self.fs = fs
        self.url = f"{container}/{key}"

    async def start_copy_from_url(self, url):
        self.source = url
        self.states = iter(self.fs.copying)
        return {"copy_status": "pending", "copy_id": "1"}

    async def get_blob_properties(self):
        status = next(self.states, "pending")
        if status == "success":
            self.fs.objects[self.url] = self.fs.objects[self.source]
        return SimpleNamespace(copy=SimpleNamespace(status=status, progress="0/9"))

    async def abort_copy(self, copy_id):
        self.fs.done.append("abort")


class LikeAzure(AsyncFileSystem):
    """Objects in a dictionary. It can neither read from the end of one nor list them."""

    protocol = ("likeazure", "abfs")
    objects = {}  # noqa: RUF012
    done = []  # noqa: RUF012
    copying = ()
    #: What it raises for the keys that end in each text.
    errors = {}  # noqa: RUF012

    @property
    def service_client(self):
        return SimpleNamespace(get_blob_client=lambda *place: Blob(self, *place))

    def split_path(self, path):
        return *path.split("/", 1), None

    def _found(self, path):
        for ending, error in self.errors.items():
            if path.endswith(ending):
                raise error
        if path not in self.objects:
            raise FileNotFoundError(path)
        return self.objects[path]

    async def _cat_file(self, path, start=None, end=None):
        if start is not None and start < 0:
            raise ValueError("Required Content-Range response header is missing or malformed.")
        return self._found(path)[start:end]

    async def _info(self, path):
        return {"name": path, "size": len(self._found(path)), "type": "file"}

    async def _find(self, path, **_):
        raise self.errors.get("list", NotImplementedError)

    async def _pipe_file(self, path, value):
        self.done.append("put")
        self.objects[path] = value

    async def _cp_file(self, source, target):
        """It returns before anything is copied."""

    async def _rm(self, paths):
        raise AssertionError("this would ask for each object in turn")

    async def _rm_file(self, path):
        self._found(path)
        del self.objects[path]


fsspec.register_implementation("likeazure", LikeAzure)


@pytest.fixture
def fs(monkeypatch):
    for name, empty in (("objects", {}), ("errors", {}), ("done", [])):
        monkeypatch.setattr(LikeAzure, name, empty)
    monkeypatch.setattr(azure, "_POLL_SECONDS", 0)
    return LikeAzure


def put_a_grid(fs, path, **layout):
    store(path, noise(40, 8), (2, 4), **layout)
    top = f"c{uuid.uuid4().hex}"
    fs.objects.update({f"{top}/g.zarr/{key}": data for key, data in files(path).items()})
    return top


def test_the_index_at_the_end_of_a_shard(fs, tmp_path):
    top = put_a_grid(fs, tmp_path / "g.zarr", shards=(10, 8))
    del fs.objects[f"{top}/g.zarr/c/1/0"]
    (tmp_path / "g.zarr/c/1/0").unlink()
    grid = ld.open_grid(f"likeazure://{top}/g.zarr")
    assert same_bytes(draw(grid, 99), draw(ld.open_grid(tmp_path / "g.zarr"), 99))


@pytest.mark.parametrize(
    "error", [failure(status_code=403), failure(code=401), OSError("Forbidden: b/o\nno")]
)
def test_what_is_forbidden_around_an_array_is_done_without(fs, error, tmp_path):
    top = put_a_grid(fs, tmp_path / "g.zarr")
    fs.errors.update({f"{top}/zarr.json": error, "list": error})
    grid = ld.open_grid(f"likeazure://{top}/g.zarr")
    assert grid.total_mass() == ld.open_grid(tmp_path / "g.zarr").total_mass()
    fs.errors["c/3/0"] = error
    with refused("cannot read", RuntimeError):
        draw(grid, 999)


@pytest.mark.parametrize("error", [failure(status_code=416), failure(code=416)])
def test_an_empty_file_has_no_first_range(fs, error):
    fs.errors["empty"] = error
    assert open_remote(Location.of("likeazure://c/empty"), None).read() == b""


@pytest.mark.parametrize(
    ("states", "patience", "done"),
    [
        (["pending", "pending", "success"], 60, []),
        (["pending", "failed"], 60, ["put"]),
        ([], 0.01, ["abort", "put"]),
    ],
)
def test_a_copy_is_there_when_the_call_returns(fs, states, patience, done, monkeypatch):
    monkeypatch.setattr(fs, "copying", states)
    monkeypatch.setattr(azure, "_STALLED_SECONDS", patience)
    fs.objects["c/f/old"] = b"values"
    Folder(Location.of("likeazure://c/f")).copy("old", "new")
    assert fs.objects["c/f/new"] == b"values" and fs.done == done


def test_an_absent_object_hides_no_failure_to_delete_another(fs):
    folder = Folder(Location.of("likeazure://c/f"))
    keys = [str(i) for i in range(1100)]
    fs.objects.update({f"c/f/{key}": b"" for key in [*keys, "kept"]})
    folder.remove("absent", *keys)
    assert list(fs.objects) == ["c/f/kept"]
    fs.errors["kept"] = failure(status_code=403)
    with refused("cannot delete", RuntimeError):
        folder.remove("absent", "kept")


ENDING = """
import os, sys, types, weakref
import lintdask.storage.azure

class AzureBlobFileSystem:
    def __init__(self, asynchronous):
        self.asynchronous = asynchronous
        weakref.finalize(self, lambda fs: print("closed", fs.asynchronous), self)

sys.modules["adlfs"] = types.SimpleNamespace(AzureBlobFileSystem=AzureBlobFileSystem)
AzureBlobFileSystem(True), AzureBlobFileSystem(False)
if os.fork():
    os.wait()
"""


@pytest.mark.slow
def test_only_a_file_system_with_a_living_event_loop_is_closed_at_the_end():
    assert run(sys.executable, "-c", ENDING).stdout == "closed False\n"


@pytest.mark.parametrize(
    "options",
    [
        {"connection_string": "AccountName=me;AccountKey=c2VjcmV0/+==;EndpointSuffix=x"},
        {"connection_string": "SharedAccessSignature=sp=r&sig=c2VjcmV0%2F%2B%3D%3D;BlobEndpoint=x"},
        {"sas_token": "?sv=2026&sig=c2VjcmV0%2F%2B%3D%3D&sp=r"},
    ],
)
def test_a_secret_within_an_option_is_hidden(options):
    assert Location.of("az://c/g.zarr", options).scrub("bad c2VjcmV0/+== here") == "bad *** here"


@pytest.mark.parametrize(
    ("scheme", "package", "extra"),
    [
        ("s3", "s3fs", "s3"),
        ("az", "adlfs", "azure"),
        ("abfss", "adlfs", "azure"),
        ("gs", "gcsfs", "gcs"),
        ("simplecache::gcs", "gcsfs", "gcs"),
    ],
)
def test_a_missing_package_is_named_with_its_extra(scheme, package, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    # fsspec remembers the classes that it has imported.
    with mock.patch.dict(sys.modules["fsspec.registry"]._registry, clear=True):
        with refused(rf"needs {package}.*\[{extra}\] extra", ImportError):
            ld.open_grid(f"{scheme}://b/g.zarr")
        with refused(rf"needs {package}.*\[{extra}\] extra", ImportError):
            ld.write_samples(ld.Grid([1, 2]), f"{scheme}://b/out.zarr", 9)
