"""Where lintdask's own decoding is made wrong, the format's library must have the last word."""

import os
import pickle
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld
from lintdask.ground.layout import whole
from lintdask.sources.formats import classic_netcdf, npy
from lintdask.sources.formats.raw import RawReader
from lintdask.sources.formats.second_opinion import agrees, same_values, small_window
from lintdask.sources.formats.zarr.codecs import PlainChunks, ShardIndex
from lintdask.sources.formats.zarr.direct import DirectReads
from lintdask.sources.formats.zarr.reader import ZarrReader

from ...helpers import counted, draw, noise, same_bytes, store, warnings_of

VALUES = noise(12, 16)


def points(source, **options):
    return draw(pickle.loads(pickle.dumps(ld.open_grid(source, chunks=8, **options))), 200)


def spoil(monkeypatch, owner, name, change):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: change(right(*args)))


def test_the_window_is_small_and_in_the_middle():
    assert small_window(whole((3, 4))) == whole((3, 4))
    assert small_window((slice(10, 1034), slice(0, 1)), 16) == (slice(514, 530), slice(0, 1))


def test_what_counts_as_the_same():
    values = np.array([1, np.nan, 3])
    assert same_values(values, values.astype(">f4"))
    assert same_values(np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 9], mask=[0, 1]))
    for other in (values[::-1], values[None], np.ma.masked_invalid(values)):
        assert not same_values(values, other)
    assert not agrees(lambda region: 1 / 0, values.__getitem__, whole((3,)))
    with pytest.raises(ZeroDivisionError):
        agrees(values.__getitem__, lambda region: 1 / 0, whole((3,)))


ZARR_FAULTS = {
    "byte order": (None, PlainChunks, "decode", lambda values: values.byteswap()),
    "memory order": (None, PlainChunks, "decode", lambda values: values.T),
    "assembly": (None, DirectReads, "decode", lambda values: values[::-1]),
    "places in a shard": ((12, 8), ShardIndex, "decode", lambda entries: entries[:, ::-1]),
    "chunks taken as absent": ((12, 8), ShardIndex, "decode", lambda entries: entries * 0 - 1),
}


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("fault", ZARR_FAULTS)
def test_a_wrong_decoding_of_zarr_is_not_used(fault, remote, tmp_path, monkeypatch, caplog):
    shards, *wrong = ZARR_FAULTS[fault]
    store(tmp_path, VALUES, (4, 4), shards=shards)
    spoil(monkeypatch, *wrong)
    assert same_bytes(points(counted(tmp_path)[0] if remote else tmp_path), points(VALUES))
    assert "format's library" in warnings_of(caplog)[0]


@pytest.mark.parametrize(("shards", "more"), [(None, 0), ((12, 16), 2)])
def test_the_comparison_with_zarr_is_made_once_and_needs_few_requests(shards, more, tmp_path):
    counting, requests = counted(store(tmp_path, VALUES, (4, 4), shards=shards))
    counts = []
    for _ in range(2):  # Each task has a reader of its own.
        reader = ZarrReader(zarr.open_array(counting, mode="r"))
        requests.clear()
        assert same_bytes(reader.read(whole((8, 8)), None), VALUES[:8, :8])
        counts.append(len(requests))
    assert counts[0] == counts[1] + more > more


def test_absent_chunks_do_not_vouch_for_the_codecs(tmp_path, monkeypatch):
    values = np.append(np.zeros(4, "f4"), noise(4))
    reader = ZarrReader(zarr.open_array(store(tmp_path, values, (4,))))
    listing = reader.listing(reader.as_one_chunk())
    spoil(monkeypatch, PlainChunks, "decode", lambda values: values[::-1])
    for region in ((slice(0, 4),), (slice(4, 8),)):
        assert same_bytes(reader.read(region, reader.task_input(region, listing)), values[region])


def classic(path, values):
    lat = ("lat", np.arange(12.0) ** 2)
    dataset = xr.Dataset({"v": (("lat", "lon"), values), "w": ("lat", np.ones(12))}, {"lat": lat})
    dataset.to_netcdf(path, engine="scipy", unlimited_dims="lat")


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values, ">f4")),
    "stored.npz": lambda path, values: np.savez(path, w=values + 1, v=values),
    "deflated.npz": lambda path, values: np.savez_compressed(path, v=np.asfortranarray(values)),
    "classic.nc": classic,
}
FILES = [(name, True) for name in WRITERS] + [(n, False) for n in WRITERS if n != "classic.nc"]


@pytest.fixture
def far_folder():
    folder = f"memory://{uuid.uuid4().hex}"
    yield folder
    if fsspec.filesystem("memory").exists(folder):
        fsspec.filesystem("memory").rm(folder, recursive=True)


@pytest.mark.parametrize(("name", "remote"), FILES)
def test_a_wrong_reading_of_a_file_is_not_used(
    name, remote, tmp_path, far_folder, monkeypatch, caplog
):
    # Neither the header's bytes nor the compared ones are then the whole of a file.
    monkeypatch.setattr(classic_netcdf, "_HEADER", 400)
    monkeypatch.setattr(npy, "_LEADING_VALUES", 40)
    WRITERS[name](path := tmp_path / name, VALUES)
    options = {} if name.endswith(".npy") else {"variable": "v"}
    expected = points(path, **options)
    if remote:
        fsspec.filesystem("memory").pipe(f"{far_folder}/{name}", path.read_bytes())
        path = f"{far_folder}/{name}"
    assert same_bytes(points(path, **options), expected)
    assert not warnings_of(caplog)

    spoil(monkeypatch, RawReader, "_span", lambda span: (span[0] - 4, span[1]))
    assert same_bytes(points(path, **options), expected)
    assert "format's library" in warnings_of(caplog)[0]


def test_a_map_keeps_its_values_when_another_file_has_taken_its_name(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    np.save(tmp_path / "b.npy", VALUES[::-1])
    os.replace(tmp_path / "b.npy", tmp_path / "a.npy")
    assert same_bytes(points(mapped), points(VALUES))
