"""How one loaded chunk fills rows: with its points, those of them that are kept, and columns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..domains.base import Batch, Domain, LoadedChunk, Rounding
from ..errors import RunError
from ..kernels.rows import accept, compress
from ..runtime.budget import Budget
from ..runtime.cache import SCRAPS
from ..runtime.reuse import Buffers
from ..runtime.versions import Release
from ..runtime.worker import stop_if_abandoned
from . import streams
from .plan import PIECE, SHARE
from .stages import Rows, Stages
from .streams import Purpose, generator, stream_key

#: A share with all that a task needs to know of it: its first row, the domain and the chunk in
#: that domain that it belongs to, and what the first pass found there. Its first proposal and
#: their number are its first row and its count, unless it is thinned; then `floor` and `ceiling`
#: bound the mask in it.
TASK_SHARE = np.dtype(
    [
        *SHARE.descr,
        *((name, "i8") for name in ("row", "domain", "local", "first_proposal", "proposals")),
        *((name, "f8") for name in ("mass", "floor", "ceiling")),
        ("checksum", "u8"),
    ]
)
#: A piece of a thinned share, with its first row, its first proposal and their number.
TASK_PIECE = np.dtype([*PIECE.descr, ("row", "i8"), ("first_proposal", "i8"), ("proposals", "i8")])


@dataclass(frozen=True, repr=False)
class DrawSettings:
    """What all the tasks of one draw share."""

    name: str
    domains: tuple[Domain, ...]
    #: The number and the seed of the proposals, which are the points unless they are thinned.
    n: int
    seed: int
    dtype: str
    qmc: bool
    rounded: bool
    stages: Stages
    #: Whether a row is no point, but only says whether that proposal passes the mask.
    marking: bool
    release: Release
    budget: Budget
    buffers: Buffers


def _numbers(
    settings: DrawSettings, share: np.void, loaded: LoadedChunk, low: int, high: int
) -> Iterator[Batch]:
    seed, k = settings.seed, settings.domains[share["domain"]].free
    chunk, count = int(share["chunk"]), int(share["proposals"])
    if not settings.qmc:
        return streams.plain(seed, k, chunk, count, low, high)
    strata = (0.0, 1 / count) if settings.rounded else (share["start"], share["step"])
    first, running = int(share["first_proposal"]), loaded.running_masses()
    return streams.quasi(seed, k, settings.n, chunk, first, strata, running, low, high)


def _propose(
    settings: DrawSettings,
    share: np.void,
    loaded: LoadedChunk,
    first: int,
    points: np.ndarray,
    origins: np.ndarray | None = None,
) -> None:
    """Draw the proposals from number `first` on, and note their boxes if that is wanted."""
    low = first - int(share["first_proposal"])
    numbers = _numbers(settings, share, loaded, low, low + len(points))
    if settings.rounded:
        a, b = (stream_key(settings.seed, Purpose.ROUNDING, int(share["chunk"]), i) for i in (1, 2))
        rounding = Rounding(float(share["start"]), int(share["proposals"]), (a, b))
        loaded.draw_rounded(rounding, low, numbers, points)
    else:
        loaded.draw(numbers, points, settings.qmc)
    if origins is not None:
        loaded.origins(_numbers(settings, share, loaded, low, low + len(points)), origins)


def _passing(settings: DrawSettings, share: np.void, first: int, points: np.ndarray) -> np.ndarray:
    """Return which proposals pass. A process that has counted them may still know."""
    mask, passed = settings.stages.masks[share["domain"]], np.ones(len(points), bool)
    if mask is None or share["floor"] >= share["ceiling"]:
        return passed
    piece = (settings.stages.name, settings.seed, settings.n), first
    if not settings.marking and (bits := SCRAPS.find(piece)) is not None:
        return np.unpackbits(bits, count=len(points)).view(bool)
    key = stream_key(settings.seed, Purpose.ACCEPTANCE)
    accept(mask.at(points), share["ceiling"], key, first, settings.qmc, passed)
    if settings.marking:
        SCRAPS.put(piece, np.packbits(passed))
    return passed


def _new_points(settings: DrawSettings, count: int) -> np.ndarray:
    return np.empty((count, len(settings.domains[0].dims)), settings.dtype)


def _mark(
    settings: DrawSettings, share: np.void, loaded: LoadedChunk, first: int, out: np.ndarray
) -> None:
    points = _new_points(settings, len(out))
    if share["floor"] < share["ceiling"]:
        _propose(settings, share, loaded, first, points)
    out[:, 0] = _passing(settings, share, first, points)


def _keep(
    settings: DrawSettings,
    share: np.void,
    loaded: LoadedChunk,
    piece: np.void,
    skip: int,
    points: np.ndarray,
    origins: np.ndarray | None,
) -> None:
    """Fill `points` with those that a piece keeps, but for the first `skip`."""
    first, count = int(piece["first_proposal"]), int(piece["proposals"])
    proposed = _new_points(settings, count)
    boxes = None if origins is None else np.empty(count, np.int64)
    _propose(settings, share, loaded, first, proposed, boxes)
    passed = _passing(settings, share, first, proposed)
    if (found := int(np.count_nonzero(passed))) != piece["passed"]:
        raise RunError(
            f"keep passed {piece['passed']:,} of some points at first, and {found:,} of the same "
            "ones now. It must give the same value for a point each time, and on every worker."
        )
    if skip or piece["kept"] < found:
        rng, rows = generator(settings.seed, Purpose.SURPLUS, first), np.flatnonzero(passed)
        passed[rows[_some_of(rng, found, found - int(piece["kept"]))]] = False
        passed[rows[passed[rows]][:skip] if skip else []] = False
    compress(proposed.reshape(-1), passed, points.reshape(-1))
    if origins is not None and boxes is not None:
        compress(boxes, passed, origins)


def _some_of(rng: np.random.Generator, total: int, count: int) -> np.ndarray:
    """Choose `count` numbers below `total`. NumPy does not promise that its own choice stays."""
    if 2 * count > total:
        return np.setdiff1d(np.arange(total), _some_of(rng, total, total - count), True)
    chosen = np.empty(0, np.int64)
    while len(chosen) < count:
        chosen = np.union1d(chosen, (rng.random(count - len(chosen)) * total).astype(np.int64))
    return chosen


def fill(
    settings: DrawSettings,
    share: np.void,
    loaded: LoadedChunk,
    pieces: np.ndarray | None,
    begin: int,
    out: Rows,
) -> None:
    """Write a share's rows into `out`, from the sample's row `begin` on."""
    (points, *others), columns = out, settings.stages.columns
    if settings.marking:
        _mark(settings, share, loaded, begin, points)
        return
    origins = None if columns is None or columns.origins is None else others[columns.origins]
    if pieces is None:
        _propose(settings, share, loaded, begin, points, origins)
    for piece in () if pieces is None else pieces:
        first = int(piece["row"]) - begin
        rows = slice(max(first, 0), min(first + int(piece["kept"]), len(points)))
        if rows.start < rows.stop:
            stop_if_abandoned()
            own = None if origins is None else origins[rows]
            _keep(settings, share, loaded, piece, rows.start - first, points[rows], own)
    if columns is not None:
        columns.fill(int(share["domain"]), points, others)
