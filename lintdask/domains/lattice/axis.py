"""One axis of a grid. Centring, measure, direction and period end here, as cells and weights."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...ground.floats import require_float32, rescaled, spread_of
from ...ground.units import compass, half_turn
from .coordinates import Coordinates, pairs
from .measures import Measure, measure_named, precise_for

#: The relative error allowed in coordinates, which are often stored as float32.
TOLERANCE = 1e-6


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
    flat: tuple[float, float]
    #: By how many powers of two the largest cell exceeds the smallest.
    spread: int

    @property
    def before(self) -> np.ndarray:
        """The fraction of each vertex's weight that lies in the cell before it."""
        shares = 0.5 * self.widths[:-1]
        shares[0] *= 1.0 + self.flat[0]
        return shares / np.where(self.weights > 0.0, self.weights, 1.0)


@dataclass(frozen=True, eq=False)
class Axis:
    """The `size` values from number `first` on of a stored axis, and how to read between them."""

    name: str
    coordinates: Coordinates
    first: int
    size: int
    cell_centred: bool = False
    constant: bool = False
    #: Whether a value is its cell's whole mass, whatever the cell's size.
    counted: bool = False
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
        low, high = sorted(self._end_nodes)
        measure = self._measure
        for x in self.coordinates.nodes(self.first, self.first + 1)[0], self._raw_last:
            slack = TOLERANCE * max(abs(x), high - low)
            if not measure.low - slack <= x <= measure.high + slack:
                raise InputError(
                    f"{self.name} reaches {x:g}, but the {self.measure} measure needs coordinates "
                    f"from {measure.low:g} to {measure.high:g}. Pass other coords, or "
                    f'measure={{"{self.name}": "linear"}} (--measure {self.name}=linear).'
                )
        if not self.period:
            return
        if self.measure != "linear":
            raise InputError(
                f"{self.name} is periodic and has the {self.measure} measure. Only an axis with "
                "the linear measure can wrap: drop one of the two."
            )
        cells = self.cell_centred and self.coordinates.has_cells
        span = np.ptp(self._end_edges) if cells else high - low
        excess = span / self.period - 1
        if excess > TOLERANCE or (cells and excess < -TOLERANCE):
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
            return 2 * (half_turn(self.units) or 0.0)
        return 0.0

    @property
    def counted_values(self) -> str:
        return f"{self.size:,} {'cells' if self.cell_centred else 'vertices'}"

    @property
    def traits(self) -> list[str]:
        """What sets it apart from a plain rising axis, in words."""
        words = ["descending"] * self.descending + [f"period {self.period:g}"] * bool(self.period)
        return words + [f"{self.measure} measure"] * (self.measure != "linear")

    @cached_property
    def _measure(self) -> Measure:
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
        if self.coordinates.step is None or end - begin <= 2**12:
            return self.cells(begin, end)
        return np.concatenate([self.cells(begin, begin + 2), self.cells(end - 2, end)])

    def nodes(self, begin: int, end: int) -> np.ndarray:
        """Return the positions of the values from `begin` to `end`."""
        return self._clipped(self.coordinates.nodes(self.first + begin, self.first + end))

    def _clipped(self, x: np.ndarray) -> np.ndarray:
        measure = self._measure
        return x if self.measure == "linear" else np.clip(x, measure.low, measure.high)

    @property
    def _raw_last(self) -> float:
        return float(self.coordinates.nodes(self.first + self.size - 1, self.first + self.size)[0])

    @cached_property
    def _end_nodes(self) -> tuple[float, float]:
        return float(self.nodes(0, 1)[0]), float(self.nodes(self.size - 1, self.size)[0])

    @cached_property
    def _end_edges(self) -> tuple[float, float]:
        last = self.first + self.size - 1
        ends = [
            self.coordinates.cells(self.first, self.first + 1),
            self.coordinates.cells(last, last + 1),
        ]
        return float(self._clipped(ends[0])[0, 0]), float(self._clipped(ends[1])[0, 1])

    @property
    def descending(self) -> bool:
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
            low = min(self._end_nodes) - self._gap / 2
        return low, low + self.period

    def cells(self, begin: int, end: int) -> np.ndarray:
        """Return the ends of the cells in which the values from `begin` to `end` have a share.

        A cell that wraps lies at the top of the domain and may reach beyond it.
        """
        return self._own_cells(begin, end) if self.constant else self._cells_between(begin, end)

    def _cells_between(self, begin: int, end: int) -> np.ndarray:
        outer = self.bounds[::-1] if self.descending else self.bounds
        near = self.nodes(max(begin - 1, 0), min(end + 1, self.size))
        if begin == 0 or end == self.size:
            near = np.concatenate([outer[: begin == 0], near, outer[2 - (end == self.size) :]])
        cells = pairs(near)
        if self.period:
            top = max(self._end_nodes)
            wrap = (top, max(top, min(self._end_nodes) + self.period))
            for row in [0] * (begin == 0) + [-1] * (end == self.size):
                cells[row] = wrap[::-1] if self.descending else wrap
        return cells

    def _own_cells(self, begin: int, end: int) -> np.ndarray:
        cells = self._clipped(self.coordinates.cells(self.first + begin, self.first + end))
        rising = cells[::-1, ::-1] if self.descending else cells
        at_ends = (begin == 0, end == self.size)
        has_lowest, has_highest = at_ends[::-1] if self.descending else at_ends
        low, high = self.bounds
        if self.period and not self.cell_centred:
            high = max(self._end_nodes) + self._gap / 2
            if has_lowest:
                rising[0] = high, rising[0, 1] + self.period
        elif has_lowest:
            rising[0, 0] = low
        if has_highest:
            rising[-1, 1] = high
        return cells

    def _flat(self, begin: int, end: int) -> tuple[float, float]:
        level = self.cell_centred and not self.period and not self.constant
        return float(level and begin == 0), float(level and end == self.size)

    def window(self, begin: int, end: int, scaled: bool = True) -> Window:
        """Return the cells and weights of the values from `begin` to `end`.

        `scaled`, the largest cell has a size of order one, beside which the smallest may vanish.
        """
        shown = self.cells(begin, end)
        measured = self.metric.forward(shown, shown)
        widths, log_size = np.ones(len(shown)), 0.0
        if not self.counted:
            factor, log_size = self.metric.size
            widths = np.abs(measured[:, 1] - measured[:, 0]) * factor
        spread = spread_of(widths)
        widths, log_unit = rescaled(widths, float(widths.max()) * scaled, 40)
        log_unit += log_size
        flat = self._flat(begin, end)
        if self.constant:
            return Window(shown, measured, widths, widths, log_unit, flat, spread)
        weights = widths[:-1] + widths[1:]
        weights[0] += flat[0] * widths[0]
        weights[-1] += flat[1] * widths[-1]
        weights *= 0.5
        return Window(shown, measured, widths, weights, log_unit, flat, spread)

    def intervals(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (m, 2) intervals that hold the points of chunks, and the chunk of each."""
        (bottom, top), found = self.bounds, []
        for chunk, (begin, end) in enumerate(pairwise(cuts.tolist())):
            cells = np.sort(self._telling_cells(begin, end), axis=1)
            wraps = (cells[:, 1] >= top) & bool(self.period)
            for some in filter(len, (cells[~wraps], cells[wraps])):
                found.append((chunk, some.min(), min(some.max(), top)))
                found += [(chunk, bottom, some.max() - self.period)] * bool(some.max() > top)
        table = np.array(found)
        table = table[table[:, 1] < table[:, 2]]
        return table[:, 0].astype(np.int64), table[:, 1:]

    def signature(self, begin: int, end: int) -> tuple[object, ...]:
        """Return all that decides the points drawn for the values from `begin` to `end`."""
        wrap = self.bounds if self.period else None
        kind = (self.name, self.metric.name, self.constant, self.counted, wrap, end - begin)
        return kind, self._flat(begin, end), self._telling_cells(begin, end)

    def require_float32(self) -> None:
        """Refuse float32 output if some cell holds no float32 number."""
        reach = max(map(abs, self.bounds))
        if abs(self.coordinates.step or 0.0) > reach * 2.0**-21 and 1e-30 < reach < 1e38:
            return
        for begin in range(0, self.size, 2**20):
            require_float32(self.name, self.cells(begin, min(begin + 2**20, self.size)))
