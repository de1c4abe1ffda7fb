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
#: Put at the end of a buffer before decoding, to show whether a codec wrote that far.
_MARK = b"unfilled"
#: The length of the CRC-32C that may follow a chunk or a shard's index.
_CHECKSUM_BYTES = 4
#: The length of an entry in a shard's index: a chunk's offset and its length, as 64-bit integers.
ENTRY_BYTES = 16


def _without_checksum(data: np.ndarray) -> np.ndarray:
    """Return the bytes before a checksum, or refuse if they do not match it."""
    body = data[:-_CHECKSUM_BYTES].view()
    body.flags.writeable = False  # google_crc32c takes only a read-only buffer.
    expected = data[-_CHECKSUM_BYTES:].tobytes()
    if google_crc32c.value(body).to_bytes(_CHECKSUM_BYTES, "little") != expected:
        raise ValueError("its checksum is wrong")
    return body


def _decompressed(codec: numcodecs.abc.Codec, data: np.ndarray, out: np.ndarray) -> Any:
    """Return the bytes that `data` decodes to: as `out`, if they fill it."""
    # A codec does not say if it fills only a part of `out`, but would leave this mark.
    mark = _MARK[: len(out)]
    end = out.data[-len(_MARK) :]
    end[:] = mark
    codec.decode(data, out)
    if end == mark:
        # The chunk is short, or happens to end like the mark. Its own length tells which.
        return codec.decode(data)
    return out


@dataclass(frozen=True)
class PlainChunks:
    """How to decode one stored chunk."""

    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    codec: numcodecs.abc.Codec | None
    checksummed: bool = False

    def decode(self, data: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return a chunk's values. They are decompressed into the bytes `spare`, if given."""
        if self.checksummed:
            data = _without_checksum(data)
        if self.codec is not None:
            out = np.empty(self.nbytes, np.uint8) if spare is None else spare
            data = _decompressed(self.codec, data, out)
        return np.frombuffer(data, self.dtype).reshape(self.shape, order=self.order)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class ShardIndex:
    """Where a shard keeps the offset and the length of each of its chunks."""

    #: How many chunks a shard holds along each axis.
    counts: tuple[int, ...]
    at_start: bool
    checksummed: bool

    @property
    def nbytes(self) -> int:
        entries = ENTRY_BYTES * math.prod(self.counts)
        return entries + _CHECKSUM_BYTES if self.checksummed else entries

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Return (*counts, 2) offsets and lengths, which are -1 for an absent chunk."""
        if self.checksummed:
            data = _without_checksum(data)
        # They are stored unsigned, with 2**64 - 1 for an absent chunk. Signed, that is -1.
        return np.frombuffer(data, "<i8").reshape(*self.counts, 2)


def _name(codec: Mapping[str, Any]) -> str:
    """Return the name of a codec of format 3, be it Zarr's own or that of numcodecs."""
    return codec["name"].removeprefix("numcodecs.")


def last_codec(metadata: Mapping[str, Any]) -> str | None:
    """Return the name of the last codec in writing, which is the first in reading; or None."""
    if metadata["zarr_format"] != 2:
        return _name(metadata["codecs"][-1])
    if metadata["compressor"]:
        return metadata["compressor"].get("id")
    if metadata["filters"]:
        return metadata["filters"][-1].get("id")
    return None


def _plain_chunks(
    codecs: Sequence[Mapping[str, Any]], shape: Sequence[int], dtype: np.dtype
) -> PlainChunks | None:
    """Return the decoder for some codecs of format 3, or None if they are not plain.

    Plain codecs are `bytes`, then perhaps one of the `_COMPRESSORS`, then perhaps a checksum.
    """
    serializer, *others = codecs
    if _name(serializer) != "bytes":
        return None
    checksummed = bool(others) and others[-1]["name"] == "crc32c"
    if checksummed:
        others.pop()
    if len(others) > 1:
        return None
    compressor = None
    if others:
        name = _name(others[0])
        if name not in _COMPRESSORS:
            return None
        # Decoding needs none of its settings: what matters of them is in the bytes.
        compressor = numcodecs.get_codec({"id": name})
    big_endian = serializer.get("configuration", {}).get("endian") == "big"
    dtype = dtype.newbyteorder(">" if big_endian else "<")
    return PlainChunks(tuple(shape), dtype, "C", compressor, checksummed)


def _plain_chunks_of_format_2(metadata: Mapping[str, Any], dtype: np.dtype) -> PlainChunks | None:
    """Return the decoder for an array of format 2, or None if its chunks are not plain."""
    name = last_codec(metadata)
    if metadata["filters"] or name not in (None, *_COMPRESSORS):
        return None
    codec = numcodecs.get_codec({"id": name}) if name else None
    return PlainChunks(tuple(metadata["chunks"]), dtype, metadata["order"], codec)


def direct_decoders(
    metadata: Mapping[str, Any], dtype: np.dtype
) -> tuple[PlainChunks | None, ShardIndex | None]:
    """Return the decoders of an array's chunks and of any shards; None if it is not plain."""
    if metadata["zarr_format"] == 2:
        return _plain_chunks_of_format_2(metadata, dtype), None
    grid = metadata["chunk_grid"]
    if grid["name"] != "regular":
        return None, None
    shape = grid["configuration"]["chunk_shape"]
    codecs = metadata["codecs"]
    if [codec["name"] for codec in codecs] != ["sharding_indexed"]:
        return _plain_chunks(codecs, shape, dtype), None

    sharding = codecs[0]["configuration"]
    chunks = _plain_chunks(sharding["codecs"], sharding["chunk_shape"], dtype)
    index = _plain_chunks(sharding["index_codecs"], (), np.dtype("i8"))
    # `ShardIndex` reads only an index that is uncompressed and little-endian.
    if chunks is None or index is None or index.codec or index.dtype != "<i8":
        return None, None
    counts = tuple(size // inner for size, inner in zip(shape, chunks.shape))
    at_start = sharding.get("index_location") == "start"
    return chunks, ShardIndex(counts, at_start, index.checksummed)
