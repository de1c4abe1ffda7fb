"""Zarr chunks that are truncated or of the wrong length."""

import os
import shutil

import numcodecs
import pytest
import zarr
from zarr.codecs import BloscCodec

import lintdask as ld

from ...helpers import draw, mass, noise, refused, store


@pytest.mark.slow
@pytest.mark.parametrize("keep", [0, 10, 0.5, -1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compressors": None},
        {"compressors": BloscCodec(clevel=0)},
        {"compressors": BloscCodec(clevel=0), "filters": [zarr.codecs.TransposeCodec(order=(0,))]},
        {"zarr_format": 2},
        {"shards": (1000,)},
        {
            "shards": {"shape": (1000,), "index_location": "start"},
            "compressors": BloscCodec(clevel=0),
        },
    ],
    ids=[
        "zstd",
        "raw",
        "blosc",
        "blosc by Zarr",
        "format 2",
        "shard",
        "shard with its index first",
    ],
)
def test_a_truncated_chunk(options, keep, tmp_path):
    store(tmp_path, noise(2000), (500,), **options)
    path = tmp_path / ("1" if "zarr_format" in options else "c/1")
    data = path.read_bytes()
    path.write_bytes(data[: keep if isinstance(keep, int) else len(data) // 2])
    for chunks in (None, 500):
        with refused("truncated", RuntimeError):
            draw(ld.open_grid(tmp_path, chunks=chunks))


def test_a_sound_chunk_of_the_wrong_length(tmp_path):
    shutil.copy(
        store(tmp_path / "a", noise(8), (4,)) / "c/0",
        store(tmp_path / "b", noise(16), (8,)) / "c/0",
    )
    with refused("cannot read the chunk c/0", RuntimeError):
        draw(ld.open_grid(tmp_path / "b"))


def test_a_truncated_chunk_behind_a_filter(tmp_path):
    store(tmp_path, noise(16), (16,), zarr_format=2, filters=[numcodecs.Blosc()], compressors=None)
    os.truncate(tmp_path / "0", (tmp_path / "0").stat().st_size - 16)
    with refused("truncated", RuntimeError):
        mass(tmp_path)


@pytest.mark.parametrize("at", [5, -9], ids=["a chunk", "the index"])
def test_a_flipped_bit_in_a_shard_with_checksums(at, tmp_path):
    store(tmp_path, noise(16), (4,), shards=(16,), compressors=zarr.codecs.Crc32cCodec())
    data = bytearray((tmp_path / "c/0").read_bytes())
    data[at] ^= 1
    (tmp_path / "c/0").write_bytes(data)
    with refused("the shard c/0 .* checksum is wrong", RuntimeError):
        mass(tmp_path)
