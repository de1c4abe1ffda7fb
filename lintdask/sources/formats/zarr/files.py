"""The fast path for plain chunks in a local folder: read the file, decompress it, done.

It spares zarr-python's event loop and one copy of each chunk. Anything that it does not fully
understand (shards, filters, transposes, checksums) is left to zarr-python.
"""

import math
import os
from dataclasses import dataclass
from typing import Any, Literal

import numcodecs
import numpy as np

_COMPRESSORS = ("zstd", "blosc", "gzip")
_MARK = np.frombuffer(b"unfilled", np.uint8)


@dataclass(frozen=True)
class PlainChunks:
    """How to decode one stored chunk."""

    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]
    codec: numcodecs.abc.Codec | None

    def decode(self, data: np.ndarray) -> np.ndarray:
        if self.codec is not None:
            out = np.empty(math.prod(self.shape) * self.dtype.itemsize, np.uint8)
            # A codec does not say if it fills only a part of `out`, but would leave this mark.
            mark = out[-len(_MARK) :] = _MARK[: len(out)]
            self.codec.decode(data, out)
            short = np.array_equal(out[-len(_MARK) :], mark)
            data = self.codec.decode(data) if short else out
        return np.frombuffer(data, self.dtype).reshape(self.shape, order=self.order)


def last_codec(metadata: dict[str, Any]) -> str | None:
    """Return the name of the codec that first meets an array's stored bytes."""
    if metadata["zarr_format"] == 2:
        return (metadata["compressor"] or {}).get("id")
    return metadata["codecs"][-1]["name"].removeprefix("numcodecs.")


def plain_chunks(metadata: dict[str, Any], dtype: np.dtype) -> PlainChunks | None:
    """Return the decoder for an array with this metadata, or None if it is not plain."""
    name = last_codec(metadata)
    codec = numcodecs.get_codec({"id": name}) if name in _COMPRESSORS else None
    if metadata["zarr_format"] == 2:
        if metadata["filters"] or (name and not codec):
            return None
        return PlainChunks(tuple(metadata["chunks"]), dtype, metadata["order"], codec)
    first, *rest = metadata["codecs"]
    grid = metadata["chunk_grid"]
    if first["name"] != "bytes" or len(rest) != bool(codec) or grid["name"] != "regular":
        return None
    big = first.get("configuration", {}).get("endian") == "big"
    shape = tuple(grid["configuration"]["chunk_shape"])
    return PlainChunks(shape, dtype.newbyteorder(">" if big else "<"), "C", codec)


def read_file(path: str) -> np.ndarray | None:
    """Return a file's bytes in a NumPy array, which unlike `bytes` gets huge memory pages."""
    try:
        with open(path, "rb") as file:
            data = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
            return data[: file.readinto(data.data)]
    except (FileNotFoundError, NotADirectoryError):
        return None
