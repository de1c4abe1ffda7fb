"""One axis of a grid. Centring, measure, direction and period end here, as cells and weights."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...ground.floats import SIZE_LIMIT, require_float32, rescaled, spread_of
from ...ground.units import compass, full_turn
from .coordinates import Coordinates, pairs
from .measures import Measure, measure_named, precise_for

#: The relative error allowed in coordinates, which are often stored as float32.
TOLERANCE = 1e-6
#: More values than this on an even axis are described by the cells at their two ends.
_MOST_LISTED = 2**12
#: A whole axis is checked so many cells at a time, as an even one is never all in memory.
_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Window:
    """The part of an axis that one chunk covers; see `kernels.lattice.Cells` for the numbering."""

    #: (cells, 2): the cells' ends in the user's coordinate, and in the measure's.
    shown: np.ndarray
    measured: np.ndarray
    #: Cell sizes and vertex weights, in units of exp(log_unit).
    widths: np.ndarray
    weights: np.ndarray
    log_unit: float
    #: For the first and the last vertex: 1 if the density stays flat beyond it, 0 if it falls.
    flat: tuple[float, float]
    #: By how many powers of two the largest cell exceeds the smallest.
    spread: int

    @property
    def before(self) -> np.ndarray:
        """The fraction of each vertex's weight that lies in the cell before it."""
        # A tent's slope holds half of its cell's size; a flat end holds all of it.
        shares = 0.5 * self.widths[:-1]
        shares[0] *= 1.0 + self.flat[0]
        return shares / np.where(self.weights > 0.0, self.weights, 1.0)


def _tent_integrals(widths: np.ndarray, flat: tuple[float, float]) -> np.ndarray:
    """Return the integral of each vertex's tent, given the sizes of the cells around them."""
    # A tent holds half of the cell on either side. A flat end fills its cell, so counts twice.
    integrals = widths[:-1] + widths[1:]
    integrals[0] += flat[0] * widths[0]
    integrals[-1] += flat[1] * widths[-1]
    integrals *= 0.5
    return integrals


@dataclass(frozen=True, eq=False)
class Axis:
    """A run of `size` values on a stored axis, from index `first`, and how to read between them.

    The `begin` and `end` that methods take count from `first`, and `end` is left out.
    """

    name: str
    coordinates: Coordinates
    first: int
    size: int
    #: Whether the values sit in the middle of cells, and not on the lines between them.
    cell_centred: bool = False
    #: Whether the density is constant around each value, and not linear between them.
    constant: bool = False
    #: Whether a value is its cell's whole mass, whatever the cell's size.
    counted: bool = False
    #: The length after which the axis wraps; 0 if it does not.
    period: float = 0.0
    #: The period of a longitude that its units do not mark as one, for selecting from it again.
    turn: float = 0.0
    measure: str = "linear"
    #: The size of a half-turn in the coordinates of an angle, if not the measure's usual one.
    half_turn: float | None = None
    units: str | None = None
    calendar: str | None = None
    #: Where these settings came from, for `lintdask info`.
    reasons: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._require_within_measure()
        if self.period:
            self._require_fitting_period()

    def _require_within_measure(self) -> None:
        """Refuse coordinates at which the measure is not defined, such as a latitude of 100°."""
        low, high = sorted(self._end_nodes)
        measure = self._measure
        # `self.nodes` clips to the measure's range, which would hide the fault.
        for index in (self.first, self.first + self.size - 1):
            x = float(self.coordinates.nodes(index, index + 1)[0])
            slack = TOLERANCE * max(abs(x), high - low)
            if not measure.low - slack <= x <= measure.high + slack:
                raise InputError(
                    f"{self.name} reaches {x:g}, but the {self.measure} measure needs coordinates "
                    f"from {measure.low:g} to {measure.high:g}. Pass other coords, or "
                    f'measure={{"{self.name}": "linear"}} (--measure {self.name}=linear).'
                )

    def _require_fitting_period(self) -> None:
        """Refuse a period that the measure or the coordinates contradict."""
        if self.measure != "linear":
            raise InputError(
                f"{self.name} is periodic and has the {self.measure} measure. Only an axis with "
                "the linear measure can wrap: drop one of the two."
            )
        # Cells with known edges must fill the period. Nodes may fall short of it, as the cell
        # around the wrap takes up the rest.
        must_fill = self.cell_centred and self.coordinates.has_cells
        low, high = sorted(self._end_edges if must_fill else self._end_nodes)
        span = high - low
        excess = span / self.period - 1
        if excess > TOLERANCE or (must_fill and excess < -TOLERANCE):
            raise InputError(
                f"{self.name} spans {span:.10g}, but its period is given as {self.period:.10g}. "
                "Give the length after which the axis repeats, and select all of the axis."
            )

    @property
    def full_turn(self) -> float:
        """The distance after which a coordinate means the same place again; 0 if there is none."""
        if self.period or self.turn:
            return self.period or self.turn
        if compass(self.units) == "x":
            return full_turn(self.units)
        return 0.0

    @property
    def counted_values(self) -> str:
        """Its size in words, such as "1,024 cells"."""
        return f"{self.size:,} {'cells' if self.cell_centred else 'vertices'}"

    @property
    def traits(self) -> list[str]:
        """What sets it apart from a plain rising axis, in words."""
        words = []
        if self.descending:
            words.append("descending")
        if self.period:
            words.append(f"period {self.period:g}")
        if self.measure != "linear":
            words.append(f"{self.measure} measure")
        return words

    @cached_property
    def _measure(self) -> Measure:
        """The measure in its plain form. `metric` needs the cells, which need this one's range."""
        return measure_named(self.measure, self.half_turn)

    @cached_property
    def metric(self) -> Measure:
        """The measure, in the form that is precise for these cells."""
        if self.measure == "linear":
            return self._measure
        cells = self._telling_cells(0, self.size)
        return precise_for(self._measure, cells, self.bounds)

    def _telling_cells(self, begin: int, end: int) -> np.ndarray:
        """Return the cells from `begin` to `end`; of a long even axis, only the outermost."""
        # Signatures hold the result, so another choice of cells would change stored digests.
        if self.coordinates.step is None or end - begin <= _MOST_LISTED:
            return self.cells(begin, end)
        return np.concatenate([self.cells(begin, begin + 2), self.cells(end - 2, end)])

    def nodes(self, begin: int, end: int) -> np.ndarray:
        """Return the positions of the values from `begin` to `end`."""
        return self._clipped(self.coordinates.nodes(self.first + begin, self.first + end))

    def _clipped(self, x: np.ndarray) -> np.ndarray:
        """Return `x` within the measure's range, which rounding or an outer cell may exceed."""
        measure = self._measure
        return x if self.measure == "linear" else np.clip(x, measure.low, measure.high)

    @cached_property
    def _end_nodes(self) -> tuple[float, float]:
        """The positions of the first value and the last."""
        return float(self.nodes(0, 1)[0]), float(self.nodes(self.size - 1, self.size)[0])

    @cached_property
    def _end_edges(self) -> tuple[float, float]:
        """Where the first value's own cell starts, and where the last one's stops."""
        last = self.first + self.size - 1
        first_cell = self._clipped(self.coordinates.cells(self.first, self.first + 1))
        last_cell = self._clipped(self.coordinates.cells(last, last + 1))
        return float(first_cell[0, 0]), float(last_cell[0, 1])

    @property
    def descending(self) -> bool:
        """Whether the coordinates fall as the index rises."""
        # A single node has no direction, but its cell has.
        start, stop = self._end_edges if self.size == 1 else self._end_nodes
        return start > stop

    @property
    def _gap(self) -> float:
        """The distance around the wrap from the highest node to the lowest."""
        return max(self.period - abs(self._end_nodes[1] - self._end_nodes[0]), 0.0)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest coordinate of the domain."""
        low, high = sorted(self._end_edges if self.cell_centred else self._end_nodes)
        if not self.period:
            return low, high
        if self.cell_centred and abs((high - low) / self.period - 1) > TOLERANCE:
            # The inferred outer edges do not meet, so the two outer cells share the gap equally.
            low = min(self._end_nodes) - self._gap / 2
        return low, low + self.period

    def cells(self, begin: int, end: int) -> np.ndarray:
        """Return the ends of the cells in which the values from `begin` to `end` have a share.

        A cell that wraps lies at the top of the domain and may reach beyond it.
        """
        return self._own_cells(begin, end) if self.constant else self._cells_between(begin, end)

    def _cells_between(self, begin: int, end: int) -> np.ndarray:
        """Return the cells of linear interpolation: the one on either side of each value."""
        has_first = begin == 0
        has_last = end == self.size
        edges = self.nodes(max(begin - 1, 0), min(end + 1, self.size))
        # An outermost value has no neighbour, so its outer cell ends where the domain does. On a
        # vertex-centred axis that cell has no width.
        start, stop = self.bounds[::-1] if self.descending else self.bounds
        if has_first:
            edges = np.concatenate([[start], edges])
        if has_last:
            edges = np.concatenate([edges, [stop]])
        cells = pairs(edges)

        if self.period:
            # Both outer cells are the same one: from the highest node around to the lowest.
            highest = max(self._end_nodes)
            lowest_again = max(highest, min(self._end_nodes) + self.period)
            wrap = (lowest_again, highest) if self.descending else (highest, lowest_again)
            if has_first:
                cells[0] = wrap
            if has_last:
                cells[-1] = wrap
        return cells

    def _own_cells(self, begin: int, end: int) -> np.ndarray:
        """Return the cells of constant interpolation: the one around each value."""
        cells = self._clipped(self.coordinates.cells(self.first + begin, self.first + end))
        # `rising` is a view, so what is written to it goes into `cells`.
        if self.descending:
            rising = cells[::-1, ::-1]
            has_lowest = end == self.size
            has_highest = begin == 0
        else:
            rising = cells
            has_lowest = begin == 0
            has_highest = end == self.size

        low, high = self.bounds
        if self.period and not self.cell_centred:
            # The domain starts at the lowest node, in the middle of that node's cell. So the cell
            # wraps, and goes to the top, where it meets the highest one half-way across the gap.
            high = max(self._end_nodes) + self._gap / 2
            if has_lowest:
                rising[0, 0] = high
                rising[0, 1] += self.period
        elif has_lowest:
            rising[0, 0] = low
        if has_highest:
            rising[-1, 1] = high
        return cells

    def _flat(self, begin: int, end: int) -> tuple[float, float]:
        """Return `Window.flat` for the values from `begin` to `end`."""
        # The outer half of an outermost cell has no further value to slope toward.
        has_flat_ends = self.cell_centred and not self.period and not self.constant
        return float(has_flat_ends and begin == 0), float(has_flat_ends and end == self.size)

    def window(self, begin: int, end: int, scaled: bool = True) -> Window:
        """Return the cells and weights of the values from `begin` to `end`.

        If `scaled`, extreme sizes are put in a unit that brings the largest to order one. The
        smallest may then underflow.
        """
        shown = self.cells(begin, end)
        measured = self.metric.forward(shown, shown)
        if self.counted:
            widths = np.ones(len(shown))
            log_size = 0.0
        else:
            factor, log_size = self.metric.size
            widths = measured[:, 1] - measured[:, 0]
            np.abs(widths, out=widths)
            if factor != 1:
                widths *= factor
        spread = spread_of(widths)

        log_unit = 0.0
        if scaled:
            widths, log_unit = rescaled(widths, float(widths.max()), SIZE_LIMIT)
        log_unit += log_size

        flat = self._flat(begin, end)
        weights = widths if self.constant else _tent_integrals(widths, flat)
        return Window(shown, measured, widths, weights, log_unit, flat, spread)

    def intervals(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the chunks (m,) and the ends (m, 2) of intervals that hold the chunks' points.

        A chunk has several intervals if one of its cells wraps.
        """
        chunks = []
        intervals = []
        for chunk, (begin, end) in enumerate(pairwise(cuts.tolist())):
            for low, high in self._intervals_of(begin, end):
                if low < high:
                    chunks.append(chunk)
                    intervals.append((low, high))
        return np.array(chunks, np.int64), np.array(intervals, np.float64).reshape(-1, 2)

    def _intervals_of(self, begin: int, end: int) -> list[tuple[float, float]]:
        """Return intervals within the bounds that cover the cells from `begin` to `end`."""
        bottom, top = self.bounds
        cells = np.sort(self._telling_cells(begin, end), axis=1)
        groups = [cells]
        if self.period:
            # The cell that wraps lies at the top, which may be far from the others.
            wraps = cells[:, 1] >= top
            groups = [cells[~wraps], cells[wraps]]

        intervals = []
        for group in groups:
            if not len(group):
                continue
            highest = group.max()
            intervals.append((group.min(), min(highest, top)))
            if highest > top:
                intervals.append((bottom, highest - self.period))
        return intervals

    def signature(self, begin: int, end: int) -> tuple[object, ...]:
        """Return all that decides the points drawn for the values from `begin` to `end`."""
        # Stored digests are made from this, so its values, their types and their order must stay.
        wrap = self.bounds if self.period else None
        kind = (self.name, self.metric.name, self.constant, self.counted, wrap, end - begin)
        return kind, self._flat(begin, end), self._telling_cells(begin, end)

    def require_float32(self) -> None:
        """Refuse float32 output if some cell holds no float32 number."""
        reach = max(map(abs, self.bounds))
        step = abs(self.coordinates.step or 0.0)
        # Well within their range, float32 numbers are at most reach × 2^-23 apart. Even steps of
        # four times that leave room in every cell, so no cell need be looked at.
        if step > reach * 2.0**-21 and 1e-30 < reach < 1e38:
            return
        for begin in range(0, self.size, _CELLS_AT_ONCE):
            end = min(begin + _CELLS_AT_ONCE, self.size)
            require_float32(self.name, self.cells(begin, end))
