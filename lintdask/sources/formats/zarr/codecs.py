"""Decoding the usual kinds of chunk and shard directly, without zarr-python's event loop.

Anything that is not fully understood here (filters, transposes, nested shards) is left to that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import google_crc32c
import numcodecs
import numpy as np

_COMPRESSORS = ("zstd", "blosc", "gzip")
_MARK = b"unfilled"


def _without_checksum(data: np.ndarray) -> np.ndarray:
    body = data[:-4].view()
    body.flags.writeable = False
    if google_crc32c.value(body).to_bytes(4, "little") != data[-4:].tobytes():
        raise ValueError("its checksum is wrong")
    return body


@dataclass(frozen=True)
class PlainChunks:
    """How to decode one stored chunk."""

    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    codec: numcodecs.abc.Codec | None
    checksummed: bool = False

    def decode(self, data: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return a chunk's values, in the `spare` bytes if there are some."""
        data = _without_checksum(data) if self.checksummed else data
        if self.codec is not None:
            out = np.empty(self.nbytes, np.uint8) if spare is None else spare
            # A codec does not say if it fills only a part of `out`, but would leave this mark.
            end, mark = out.data[-len(_MARK) :], _MARK[: len(out)]
            end[:] = mark
            self.codec.decode(data, out)
            data = self.codec.decode(data) if end == mark else out
        return np.frombuffer(data, self.dtype).reshape(self.shape, order=self.order)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class ShardIndex:
    """Where a shard keeps the offset and the length of each of its chunks."""

    counts: tuple[int, ...]
    at_start: bool
    checksummed: bool

    @property
    def nbytes(self) -> int:
        return 16 * math.prod(self.counts) + 4 * self.checksummed

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Return (*counts, 2) integers, which are -1 for an absent chunk."""
        data = _without_checksum(data) if self.checksummed else data
        return np.frombuffer(data, "<i8").reshape(*self.counts, 2)


def last_codec(metadata: Mapping[str, Any]) -> str | None:
    """Return the name of the codec that first meets an array's stored bytes."""
    if metadata["zarr_format"] == 2:
        return (metadata["compressor"] or (metadata["filters"] or [{}])[-1]).get("id")
    return metadata["codecs"][-1]["name"].removeprefix("numcodecs.")


def _chain(
    codecs: Sequence[Mapping[str, Any]], shape: Sequence[int], dtype: np.dtype
) -> PlainChunks | None:
    first, *rest = (codec["name"].removeprefix("numcodecs.") for codec in codecs)
    checksummed = bool(rest) and codecs[-1]["name"] == "crc32c"
    rest = rest[: len(rest) - checksummed]
    if first != "bytes" or len(rest) > 1 or not set(rest) <= set(_COMPRESSORS):
        return None
    big = codecs[0].get("configuration", {}).get("endian") == "big"
    codec = numcodecs.get_codec({"id": rest[0]}) if rest else None
    return PlainChunks(
        tuple(shape), dtype.newbyteorder(">" if big else "<"), "C", codec, checksummed
    )


def direct_decoders(
    metadata: Mapping[str, Any], dtype: np.dtype
) -> tuple[PlainChunks | None, ShardIndex | None]:
    """Return the decoders of an array's chunks and of any shards; None if it is not plain."""
    if metadata["zarr_format"] == 2:
        name = last_codec(metadata)
        if metadata["filters"] or name not in (None, *_COMPRESSORS):
            return None, None
        codec = numcodecs.get_codec({"id": name}) if name else None
        return PlainChunks(tuple(metadata["chunks"]), dtype, metadata["order"], codec), None
    codecs, grid = metadata["codecs"], metadata["chunk_grid"]
    if grid["name"] != "regular":
        return None, None
    shape = grid["configuration"]["chunk_shape"]
    if [codec["name"] for codec in codecs] != ["sharding_indexed"]:
        return _chain(codecs, shape, dtype), None
    sharding = codecs[0]["configuration"]
    chunks = _chain(sharding["codecs"], sharding["chunk_shape"], dtype)
    index = _chain(sharding["index_codecs"], (), np.dtype("i8"))
    if chunks is None or index is None or index.codec or index.dtype != "<i8":
        return None, None
    counts = tuple(size // inner for size, inner in zip(shape, chunks.shape))
    return chunks, ShardIndex(counts, sharding.get("index_location") == "start", index.checksummed)
