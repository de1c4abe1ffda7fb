"""An axis that comes round: which stored values a range holds, and on which turn each lies."""

from typing import NamedTuple

import numpy as np

#: The error allowed in coordinates, as a fraction of the turn.
_TOLERANCE = 1e-6


class Selection(NamedTuple):
    """Some consecutive values of a stored axis."""

    #: Their indices, which run on past the end of a circle: index `lap` is index 0 again.
    span: slice
    lap: int = 0
    #: For each, how many turns are added to its stored coordinate.
    turns: np.ndarray | None = None
    #: Whether they are all the values of one turn, and were asked for as such.
    whole_turn: bool = False

    @property
    def indices(self) -> np.ndarray:
        indices = np.arange(self.span.start, self.span.stop)
        return indices % self.lap if self.lap else indices


def jumps(positions: np.ndarray, turn: float) -> np.ndarray | None:
    """Return the turns to add so that coordinates run one way, or None if none do that."""
    steps = np.diff(positions)
    if (steps > 0).all() or (steps < 0).all():
        return np.zeros(len(positions))
    turns = np.append(0.0, np.cumsum(-np.round(steps / turn)))
    steps = np.diff(positions + turns * turn)
    return turns if (steps > 0).all() or (steps < 0).all() else None


class Circle:
    """The coordinates of an axis on which x and x + `turn` are one place."""

    def __init__(self, positions: np.ndarray, turns: np.ndarray, turn: float) -> None:
        self._positions, self._turns, self.turn = positions, turns, turn
        line = positions + turns * turn
        self.descending = bool(line[0] > line[-1])
        along = np.abs(line - line[0])
        slack = min(_TOLERANCE * turn, 0.25 * np.diff(along).min())
        #: How many values one turn has. Any more repeat the first ones.
        self.lap = int(along.searchsorted(turn - slack))
        #: From each of those to the next, and from the last around to the first.
        self._steps = np.diff(np.append(along[: self.lap], turn))
        beside = max(self._steps[0], self._steps[max(self.lap - 2, 0)])
        #: Whether the first value follows on the last, as each does on the one before.
        self.joins = self.lap < len(line) or bool(self._steps[-1] < 1.5 * beside)
        #: The index of the first value after a stretch without any, or None if it is all covered.
        self.start = None if self.joins else 0

    @property
    def jumped(self) -> bool:
        return bool(self._turns.any())

    def find_gap(self, least: float) -> None:
        """Notice a region that lies across the seam, and was sorted around the rest of the turn.

        That rest is at least this fraction of it: a few lost columns make no region.
        """
        widest = int(self._steps.argmax())
        others = np.delete(self._steps, widest)
        inside = self.joins and len(others) > 1 and widest < self.lap - 1
        if inside and self._steps[widest] > max(3.5 * others.max(), least * self.turn):
            self.start = widest + 1

    def by_index(self, span: slice) -> Selection | None:
        """Return some stored indices, or None if they are two separate pieces."""
        count = span.stop - span.start
        if self.start and span.start < self.start < span.stop:
            return self._from(self.start, self.lap) if count >= self.lap else None
        turns = self._turns[span] - self._turns[span.start]
        return Selection(span, 0, turns, count >= self.lap)

    def _from(self, first: int, count: int, turn: float = 0.0) -> Selection:
        """Return `count` values from the `first` on, whose coordinate is moved by so many turns."""
        laps, indices = np.divmod(np.arange(first, first + count), self.lap)
        turns = (
            self._turns[indices] - self._turns[first] + turn + (-laps if self.descending else laps)
        )
        return Selection(slice(first, first + count), self.lap * (first + count > self.lap), turns)

    def holds_as_stored(self, low: float, high: float) -> bool:
        """Return whether a range has no values but those whose stored coordinates lie in it."""
        least, most = self._positions.min(), self._positions.max()
        if self.jumped or (self.start and low <= least and most <= high):
            return False
        if low <= least and most <= high and high - low > self.turn * (1 + 4 * _TOLERANCE):
            return True
        one = self._positions[: self.lap]
        above = one + (np.floor((most - one) / self.turn + _TOLERANCE) + 1) * self.turn
        below = one + (np.ceil((least - one) / self.turn - _TOLERANCE) - 1) * self.turn
        return bool(below.max() < low and high < above.min())

    def by_range(self, low: float, high: float, vertices: bool) -> Selection | None:
        """Return the values from `low` on, for at most one turn; None if they are two pieces.

        Of `vertices`, the first is there again at the end if the range reaches it.
        """
        one = self._positions[: self.lap]
        turns = np.ceil((low - one) / self.turn)
        places = one + turns * self.turn
        inside = np.flatnonzero(places <= high)
        if not len(inside):
            return Selection(slice(0, 0))
        order = inside[np.argsort(places[inside])][:: -1 if self.descending else 1]
        if self.start is not None and self.start in order[1:]:
            return self._from(self.start, self.lap) if len(order) == self.lap else None
        first, turn = int(order[0]), turns[order[0]]
        again = bool(vertices and self.start is None and places.min() + self.turn <= high)
        if again and self.descending:
            first, turn = int(order[-1]), turns[order[-1]] + 1
        found = self._from(first, len(order) + again, turn)
        return found._replace(whole_turn=len(order) == self.lap and high - low >= self.turn)
