"""The third stage, on a worker: read chunks, make sure they are unchanged, and draw their rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..domains.base import Domain, LoadedChunk
from ..errors import RunError
from . import streams
from .plan import SHARE
from .versions import Release, require_same

#: A share with all that a task needs to know of it: its first row, the domain and the chunk in
#: that domain that it belongs to, and what the first pass found there.
TASK_SHARE = np.dtype(
    [
        *SHARE.descr,
        ("row", "i8"),
        ("domain", "i8"),
        ("local", "i8"),
        ("mass", "f8"),
        ("checksum", "u8"),
    ]
)


@dataclass(frozen=True, repr=False)
class DrawSettings:
    """What all the tasks of one draw share."""

    domains: tuple[Domain, ...]
    seed: int
    dtype: str
    qmc: bool
    release: Release


def _require_unchanged(
    domain: Domain, chunk: int, loaded: LoadedChunk, mass: float, checksum: int
) -> None:
    if (loaded.summary.mass, loaded.summary.checksum) != (mass, checksum):
        raise RunError(
            f"the values of {domain.label} changed after their masses were computed, in the chunk "
            f"that starts at {domain.place(chunk, 0)[1]} (mass {mass:.12g}, now "
            f"{loaded.summary.mass:.12g}). Sample again once nothing is writing to it, and delete "
            "the mass index if there is one. If the values are computed, they must come out the "
            "same each time and on every worker: save them first with to_zarr."
        )


def draw_rows(
    settings: DrawSettings, shares: np.ndarray, begin: int, end: int, *supplied: Any
) -> np.ndarray:
    """Return the sample's rows from `begin` to `end`, which come from the chunks in `shares`."""
    require_same(settings.release, settings.qmc)
    k = len(settings.domains[0].dims)
    out, filled, items = np.empty((end - begin, k), settings.dtype), 0, iter(supplied)
    sobol = streams.quasi(settings.seed, k, begin, end) if settings.qmc else None
    for chunk, count, start, step, row, part, local, mass, checksum in shares.tolist():
        domain = settings.domains[part]
        loaded = domain.load(local, [next(items) for _ in domain.inputs])
        _require_unchanged(domain, local, loaded, mass, checksum)
        low, high = max(begin - row, 0), min(end - row, count)
        batches: Iterator[streams.Batch] | list[streams.Batch]
        if sobol is None:
            batches = streams.plain(settings.seed, k, chunk, count, low, high)
        else:
            position = sobol[0, filled : filled + high - low]
            position[:] = np.maximum(start + (position + np.arange(low, high)) * step, 0.0)
            streams.shift_apart(
                settings.seed,
                chunk,
                loaded.running_masses(),
                sobol[:, filled : filled + high - low],
            )
            batches = [(sobol, filled, high - low)]
        for u, skip, size in batches:
            loaded.draw(u, skip, out[filled : filled + size], settings.qmc)
            filled += size
        del loaded  # Otherwise it would stay in memory while the next one is read.
    return out


def join(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts)
