"""The chunks and shards that lintdask decodes itself must read as they do in Zarr."""

import random

import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, ZstdCodec

import lintdask as ld
from lintdask.sources.formats.zarr.reader import ZarrReader

from ...helpers import counted, noise, refused, store


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_layouts(seed, tmp_path):
    rng = random.Random(seed)
    shape = [rng.randint(1, 14) for _ in range(rng.randint(1, 3))]
    chunks = [rng.randint(1, 4) for _ in shape]
    shards = {
        "shape": [c * rng.randint(1, 3) for c in chunks],
        "index_location": rng.choice(["start", "end"]),
    }
    values = noise(*shape, seed=seed).astype(rng.choice(["f4", "u2", "f8"]))
    values[: rng.randint(0, 7)] = 3
    compressors = rng.choice([[], [ZstdCodec()], [BloscCodec()], [GzipCodec()]]) + [
        Crc32cCodec()
    ] * rng.randint(0, 1)
    options = {
        "fill_value": 3,
        "compressors": compressors,
        "serializer": BytesCodec(endian=rng.choice(["big", "little"])),
    }
    store(tmp_path, values, chunks, shards=shards if seed % 4 else None, **options)
    for place in (tmp_path, counted(tmp_path)[0], f"file://{tmp_path}"):
        array = zarr.open_array(place, mode="r")
        reader = ZarrReader(array)
        assert reader._direct is not None
        listing = reader.listing(reader.as_one_chunk())
        for _ in range(3):
            region = tuple(slice(*sorted(rng.sample(range(size + 1), 2))) for size in shape)
            for listed in (reader.task_input(region, listing), reader.task_input(region, None)):
                np.testing.assert_array_equal(reader.read(region, listed), array[region])
                np.testing.assert_array_equal(
                    reader.read(region, reader.fetch(region, listed)), array[region]
                )


def test_a_shard_that_is_lost_between_the_passes(tmp_path):
    points = ld.sample(ld.open_grid(store(tmp_path, noise(16), (2,), shards=(8,))), 100, seed=1)
    (tmp_path / "c/1").unlink()
    with refused("cannot find the chunk c/1", RuntimeError):
        points.compute()
