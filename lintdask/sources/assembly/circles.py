"""An axis that comes round: which stored values a range holds, and on which turn each lies."""

from typing import NamedTuple

import numpy as np

from ...domains.lattice.coordinates import Coordinates

#: The error allowed in coordinates, as a fraction of the turn.
_TOLERANCE = 1e-6


class Selection(NamedTuple):
    """Some consecutive values of a stored axis."""

    #: Their indices, which may run on past the end of a circle.
    span: slice
    #: If they do, the index that is index 0 again; otherwise 0.
    lap: int = 0
    #: For each, how many turns are added to its stored coordinate.
    turns: np.ndarray | None = None
    #: Whether they are all the values of one turn, and were asked for as such.
    whole_turn: bool = False
    #: Whether they are the values around a range that is too narrow to make an axis by itself.
    widened: bool = False
    #: If that is one cell, its coordinates. It stays as an axis.
    cell: Coordinates | None = None

    @property
    def indices(self) -> np.ndarray:
        """The stored index of each value."""
        indices = np.arange(self.span.start, self.span.stop)
        return indices % self.lap if self.lap else indices


def _runs_one_way(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return bool((steps > 0).all() or (steps < 0).all())


def jumps(positions: np.ndarray, turn: float) -> np.ndarray | None:
    """Return the turns to add so that coordinates run one way, or None if none do that."""
    if _runs_one_way(positions):
        return np.zeros(len(positions))
    # A step of over half a turn is taken for a jump at the seam, as from 359 to 0.
    jumped = np.round(np.diff(positions) / turn)
    turns = np.append(0.0, np.cumsum(-jumped))
    return turns if _runs_one_way(positions + turns * turn) else None


class Circle:
    """The coordinates of an axis on which x and x + `turn` are one place."""

    def __init__(self, positions: np.ndarray, turns: np.ndarray, turn: float) -> None:
        """`positions` are as they are stored, and `turns` is what `jumps` returns for them."""
        self._positions = positions
        self._turns = turns
        self.turn = turn
        line = positions + turns * turn
        self.descending = bool(line[0] > line[-1])

        from_first = np.abs(line - line[0])
        # The slack stays below a step, or the last value of a fine axis would pass for the first.
        slack = min(_TOLERANCE * turn, 0.25 * np.diff(from_first).min())
        #: How many values one turn has. Any more repeat the first ones.
        self.lap = int(from_first.searchsorted(turn - slack))
        #: From each of those to the next, and from the last around to the first.
        self._steps = np.diff(np.append(from_first[: self.lap], turn))

        # With one value lacking, the step across the seam would be twice the steps beside it.
        beside_seam = max(self._steps[0], self._steps[max(self.lap - 2, 0)])
        repeats = self.lap < len(line)
        #: Whether the first value follows on the last, as each does on the one before.
        self.joins = repeats or bool(self._steps[-1] < 1.5 * beside_seam)
        #: The index of the first value after a stretch without any, or None if it is all covered.
        self.start = None if self.joins else 0

    @property
    def jumped(self) -> bool:
        """Whether the stored coordinates jump by a turn somewhere."""
        return bool(self._turns.any())

    def find_gap(self, least: float) -> None:
        """Set `start` if the values cover only a region across the seam, and were then sorted.

        Such an axis, as 0 … 10, 350 … 359, has one wide step in its middle. That gap must exceed
        the fraction `least` of the turn, since a few lost columns make no region.
        """
        widest = int(self._steps.argmax())
        others = np.delete(self._steps, widest)
        at_seam = widest == self.lap - 1
        if not self.joins or len(others) < 2 or at_seam:
            return
        # It must also stand out, as the steps of a whole circle may be uneven.
        if self._steps[widest] > max(3.5 * others.max(), least * self.turn):
            self.start = widest + 1

    def by_index(self, span: slice) -> Selection | None:
        """Return the selection of some stored indices, or None if they are two separate pieces."""
        all_values = span.stop - span.start >= self.lap
        if self.start and span.start < self.start < span.stop:
            # The span crosses the gap, so only the whole region is one piece.
            return self._consecutive(self.start, self.lap) if all_values else None
        turns = self._turns[span] - self._turns[span.start]
        return Selection(span, turns=turns, whole_turn=all_values)

    def _consecutive(self, first: int, count: int, first_turns: float = 0.0) -> Selection:
        """Return `count` values around the circle, from index `first` moved by `first_turns`."""
        stop = first + count
        laps, indices = np.divmod(np.arange(first, stop), self.lap)
        if self.descending:
            laps = -laps
        turns = self._turns[indices] - self._turns[first] + first_turns + laps
        lap = self.lap if stop > self.lap else 0
        return Selection(slice(first, stop), lap, turns)

    def holds_as_stored(self, low: float, high: float) -> bool:
        """Return whether a range can be looked up in the stored coordinates, as on a line."""
        least = self._positions.min()
        most = self._positions.max()
        covers_all = low <= least and most <= high
        if self.jumped or (self.start and covers_all):
            return False
        # A range of more than a turn around all the values asks for them as they are stored.
        if covers_all and high - low > self.turn * (1 + 4 * _TOLERANCE):
            return True
        # Otherwise it must not reach any value's nearest copy above or below the stored ones.
        one_turn = self._positions[: self.lap]
        turns_up = np.floor((most - one_turn) / self.turn + _TOLERANCE) + 1
        turns_down = np.ceil((least - one_turn) / self.turn - _TOLERANCE) - 1
        above = one_turn + turns_up * self.turn
        below = one_turn + turns_down * self.turn
        return bool(below.max() < low and high < above.min())

    def by_range(self, low: float, high: float, vertices: bool) -> Selection | None:
        """Return the values from `low` to `high`, for at most a turn; None if they are two pieces.

        If they are `vertices`, the first comes again at the end if the range reaches it.
        """
        one_turn = self._positions[: self.lap]
        # Move each value into the turn that begins at `low`.
        turns = np.ceil((low - one_turn) / self.turn)
        places = one_turn + turns * self.turn
        inside = np.flatnonzero(places <= high)
        if not len(inside):
            return Selection(slice(0, 0))
        order = inside[np.argsort(places[inside])]
        if self.descending:
            order = order[::-1]
        all_values = len(order) == self.lap
        if self.start is not None and self.start in order[1:]:
            # The range crosses the gap, so only the whole region is one piece.
            return self._consecutive(self.start, self.lap) if all_values else None

        first = int(order[0])
        first_turns = turns[first]
        count = len(order)
        if vertices and self.start is None and places.min() + self.turn <= high:
            count += 1
            # The repeated vertex is the highest, so on a falling axis it comes first.
            if self.descending:
                first = int(order[-1])
                first_turns = turns[first] + 1
        found = self._consecutive(first, count, first_turns)
        return found._replace(whole_turn=all_values and high - low >= self.turn)
