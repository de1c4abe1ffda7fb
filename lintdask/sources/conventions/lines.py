"""Finding out whether a coordinate of several axes varies along only one of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...ground import units
from ...ground.layout import Region, slabs, whole
from ..source import Variable
from .attributes import text_attribute
from .cf import map_direction
from .packing import packing_of

#: Two coordinates are the same if they differ by this share of a step, besides their rounding.
_SLACK = 1e-3
#: Rounding never excuses more than this share of a step.
_MOST_SLACK = 0.05


class Line(NamedTuple):
    """All that a coordinate says, if it varies along one axis alone."""

    coordinate: Variable
    #: Which of its own axes that is.
    axis: int
    #: Its unpacked values along that axis; NaN where all across the axis are missing.
    numbers: np.ndarray

    @property
    def dim(self) -> str | None:
        return self.coordinate.dims[self.axis] if self.coordinate.dims else None

    def short_way(self, differences: np.ndarray) -> np.ndarray:
        """Return differences of its values. Those of a longitude lose their whole turns."""
        attrs = self.coordinate.attrs
        if map_direction(attrs) != "x":
            return differences
        turn = units.full_turn(text_attribute(attrs, "units")) or 360.0
        return differences - turn * np.round(differences / turn)

    @property
    def steps(self) -> np.ndarray:
        return self.short_way(np.diff(self.numbers))

    @property
    def runs_one_way(self) -> bool:
        return bool((self.steps > 0).all() or (self.steps < 0).all())

    @property
    def slack(self) -> float:
        """By how much a number may differ from one of its own, and yet be the same."""
        steps = np.abs(self.steps)
        if not (steps > 0).any():
            return 0.0
        step = steps[steps > 0].min()
        # Models compute in single precision, whatever type they then store.
        rounding = 4 * float(np.finfo(np.float32).eps) * np.nanmax(np.abs(self.numbers))
        return float(min(_SLACK * step + rounding, _MOST_SLACK * step))

    def matches(self, numbers: np.ndarray, slack: float = 0.0) -> bool:
        """Return whether `numbers`, but for missing ones, are its own along their last axis."""
        apart = np.abs(self.short_way(numbers - self.numbers))
        return not (apart > max(slack, self.slack)).any()


def numbers_in(variable: Variable, region: Region | None = None) -> np.ndarray:
    """Return a variable's unpacked values, with NaN for those that are missing."""
    stored = np.asarray(variable.data[region or whole(variable.data.shape)])
    numbers = packing_of(variable.attrs, stored.dtype).decode(stored).astype(np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def first_line(shape: tuple[int, ...], axis: int) -> Region:
    """Return the region that runs along one axis, at the start of all the others."""
    return tuple(slice(0, size if d == axis else 1) for d, size in enumerate(shape))


def _rows(coordinate: Variable, axis: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield all of a coordinate in pieces: a span of `axis`, and the (m, span) rows along it."""
    pieces = slabs(whole(coordinate.data.shape))
    for piece in range(pieces.count):
        region = pieces.region(piece)
        numbers = np.moveaxis(numbers_in(coordinate, region), axis, -1)
        yield region[axis], numbers.reshape(-1, numbers.shape[-1])


def _line_along(coordinate: Variable, axis: int, slack: float) -> Line | None:
    """Return a coordinate's line along one axis, or None if it varies across that axis."""
    known = np.full(coordinate.data.shape[axis], np.nan)
    for span, rows in _rows(coordinate, axis):
        # Ocean models leave out the coordinates of land, so no single row need have them all.
        first_present = rows[np.isnan(rows).argmin(axis=0), np.arange(rows.shape[1])]
        known[span] = np.where(np.isnan(known[span]), first_present, known[span])
        slack_so_far = max(slack, Line(coordinate, axis, known).slack)
        if not Line(coordinate, axis, known[span]).matches(rows, slack_so_far):
            return None
    return Line(coordinate, axis, known)


def line_of(coordinate: Variable, slack: float = 0.0) -> Line | None:
    """Return the line that a coordinate repeats, or None if it varies along several axes.

    Every value is compared, since a tripolar grid is straight but for its northern rows.
    """
    shape = coordinate.data.shape
    if 0 in shape:
        return None
    long_axes = [d for d, size in enumerate(shape) if size > 1] or [0]
    for axis in reversed(long_axes):
        if line := _line_along(coordinate, axis, slack):
            return line
    return None
