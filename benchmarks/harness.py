"""Timing, and the rows of the results table."""

import gc
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import dask.array as da
import numpy as np


@dataclass(frozen=True)
class Bench:
    """One run's settings. A quick run has the same steps on sizes that mean nothing."""

    work: Path
    results: Path
    quick: bool

    def pick(self, full: float, quick: float) -> int:
        return int(quick if self.quick else full)

    def medians(
        self,
        repeats: int = 5,
        before: Callable[[], object] = gc.collect,
        clock: Callable[[], float] = time.perf_counter,
        **rivals: Callable[[], object],
    ) -> dict[str, float]:
        """Warm each rival up, then time them in turn, so that drift touches all alike."""
        times: dict[str, list[float]] = {name: [] for name in rivals}
        for _ in range(1 + self.pick(repeats, 0)):
            for name, rival in rivals.items():
                before()
                start = clock()
                rival()
                times[name].append(clock() - start)
        return {name: statistics.median(each[1:] or each) for name, each in times.items()}


@dataclass(frozen=True)
class Row:
    work: str
    against: str
    ours: float
    theirs: float
    unit: str = "s"
    #: The bound on the ratio, if there is one.
    target: float | None = None
    #: Whether the ratio is theirs over ours, and so must be at least the target.
    gain: bool = False
    #: Side figures, which are listed below the table.
    notes: dict[str, object] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.gain else self.ours / self.theirs

    @property
    def met(self) -> bool:
        return self.target is None or (
            self.ratio >= self.target if self.gain else self.ratio <= self.target
        )


def first_row(block: np.ndarray) -> np.ndarray:
    return block[:1].copy()


def compute_every_block(points: da.Array) -> None:
    """Compute each block and keep one row of it, so that nothing is gathered or skipped."""
    rows = points.map_blocks(
        first_row, chunks=(1, points.shape[1]), meta=np.empty((0, 0), points.dtype)
    ).compute()
    assert len(rows) == points.numblocks[0]
    assert np.isfinite(rows).all()
