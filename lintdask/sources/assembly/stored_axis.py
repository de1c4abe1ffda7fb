"""One stored axis, placed by the user's options or else by the metadata."""

from functools import cached_property

import numpy as np

from ...domains.lattice.coordinates import Coordinates, EvenSpacing, checked_line, checked_numbers
from ...errors import InputError
from ..description import AxisMetadata
from ..source import Variable
from .circles import Circle, Selection, jumps
from .coordinates import from_bounds, from_coords, from_extent, read_bounds, read_numbers

_LONGITUDE_NAMES = ("lon", "long", "longitude")


class StoredAxis:
    """All the `size` values of an axis. Its coordinates are read when they are first needed."""

    def __init__(
        self, meta: AxisMetadata, size: int, coords: object, extent: tuple[float, float] | None
    ) -> None:
        self.meta, self.size = meta, size
        #: The coordinates that the options give it, and the type in which they came.
        self.given: Coordinates | None = None
        self._given_type = np.dtype(np.float64)
        self.warnings: list[str] = []
        if coords is not None and extent is not None:
            raise InputError(f"{meta.name} has both coords and an extent. Give one of the two.")
        if extent is not None:
            self._notice_rescaling(*extent)
            self._overrule("extent", from_extent(meta, size, *extent))
        elif coords is not None:
            numbers = read_numbers(meta, coords)
            self._given_type = numbers.dtype
            self._overrule("coords", from_coords(meta, size, numbers))

    def _overrule(self, option: str, given: Coordinates) -> None:
        meta = self.meta
        self.given, meta.single_cell = given, given.has_cells
        meta.refusal, meta.is_channel = None, False
        kept = [reason for reason in meta.reasons if "measure" in reason]
        meta.reasons = [f"coordinates from the option {option}", *kept]
        vars(self).pop("positions", None)

    def _notice_rescaling(self, low: float, high: float) -> None:
        meta, stored = self.meta, self.meta.positions
        if stored is None or meta.refusal or self.size < 2:
            return
        ends = (
            [stored[:1][0], stored[-1:][0]]
            if isinstance(stored, EvenSpacing)
            else self.positions[[0, -1]]
        )
        # It may name the outer values, the outer edges, or one whole period.
        step = abs(ends[1] - ends[0]) / (self.size - 1)
        if np.abs(np.subtract(ends, (low, high))).sum() > 1.01 * step or not (
            meta.cell_centred or meta.period or np.allclose(ends, (low, high), 0, 0.01 * step)
        ):
            self.warnings.append(
                f"extent moves the coordinates of {meta.name}, which are stored as {ends[0]:g} to "
                f"{ends[1]:g}, onto {low:g} to {high:g}; it does not select. To take a part, pass "
                f'sel={{"{meta.name}": slice({low:g}, {high:g})}} (--sel '
                f"{meta.name}={low:g}:{high:g}). "
                "To move them without this warning, pass coords."
            )

    @cached_property
    def positions(self) -> np.ndarray:
        """The coordinates as they are stored, in order or not."""
        stored = self.meta.positions
        if self.given is not None:
            return self.given.nodes(0, self.size)
        if isinstance(stored, Variable):
            return checked_numbers(self.meta.name, read_numbers(self.meta, stored))
        return (stored or EvenSpacing(0.0, 1.0, self.size))[:]

    @cached_property
    def bounds(self) -> np.ndarray | None:
        """The (size, 2) ends of the cells, if they are given and are used."""
        meta = self.meta
        if self.given is not None:
            return self.given.cells(0, self.size) if self.given.has_cells else None
        if meta.bounds is None or not meta.cell_centred:
            return None
        bounds, turn = read_bounds(meta, meta.bounds), self.turn
        if turn and self.size > 1:
            away = (bounds - self.positions[:, None]) / turn
            bounds = np.where(np.abs(away) > 0.5 + 1e-6, bounds - np.round(away) * turn, bounds)
        return bounds

    @property
    def has_proper_cells(self) -> bool:
        """Whether it has bounds that do not overlap, as those of accumulated forecasts do."""
        if self.bounds is None:
            return False
        start, stop = np.sort(self.bounds[np.argsort(self.positions)], axis=1).T
        return bool(
            (stop > start).all()
            and (start[1:] - stop[:-1] > -0.25 * (stop - start)[1:]).all()
            and (start[1:] > start[:-1]).all()
        )

    @property
    def precision(self) -> np.dtype:
        """The float type in which the coordinates are stored; float64 if they are exact."""
        stored = self.meta.positions
        kind = self._given_type
        if self.given is None and isinstance(stored, Variable):
            kind = stored.stored_type or stored.data.dtype
        return kind if kind.kind == "f" else np.dtype(np.float64)

    @cached_property
    def turn(self) -> float:
        """The period after which it comes round, whether or not it is sampled as periodic."""
        meta = self.meta
        if meta.period or meta.turn or not isinstance(meta.positions, Variable) or self.size < 3:
            return meta.period or meta.turn
        # The name alone is believed only of an axis that goes once around.
        if meta.name.lower() in _LONGITUDE_NAMES and (meta.half_turn == 180 or not meta.units):
            turns = jumps(self.positions, 360.0)
            if turns is not None and Circle(self.positions, turns, 360.0).joins:
                return 360.0
        return 0.0

    @cached_property
    def circle(self) -> Circle | None:
        """The axis as a circle, if it is one."""
        meta = self.meta
        if not self.turn or self.size < 2 or meta.refusal:
            return None
        if (turns := jumps(self.positions, self.turn)) is None:
            return None
        circle = Circle(self.positions, turns, self.turn)
        if meta.period and not circle.jumped:
            circle.start = None
        if self.given is None and not meta.settled and (meta.turn or not meta.period):
            circle.find_gap(1 / 4 if meta.period else 1 / 18)
        return circle

    @property
    def may_be_out_of_order(self) -> bool:
        """Whether indices alone cannot say which values are neighbours."""
        return self.given is None and isinstance(self.meta.positions, Variable)

    def coordinates(self, selection: Selection) -> tuple[Coordinates, int]:
        """Return coordinates that cover a selection, and the number among them of its first value.

        Only the selected values need be in order, but their neighbours still place the outer edges.
        """
        meta, span = self.meta, selection.span
        moved = selection.turns is not None and selection.turns.any()
        if not moved and not selection.lap:
            if self.given is not None:
                return self.given, span.start
            if meta.positions is None:
                meta.reasons.append("coordinates 0, 1, 2, …, as the source gives none")
            if not isinstance(meta.positions, Variable):
                even = meta.positions or EvenSpacing(0.0, 1.0, self.size)
                return Coordinates(self.size, even), span.start
        indices = selection.indices
        shifts = np.zeros(len(indices)) if selection.turns is None else selection.turns * self.turn
        line = checked_line(meta.name, self.positions[indices] + shifts, span.start)
        if moved:
            meta.reasons.append(
                f"coordinates moved by whole periods of {self.turn:g}, to run on across the seam"
            )
        if self.bounds is not None:
            return from_bounds(meta, line, self.bounds[indices] + shifts[:, None]), 0
        before = self._beside(indices[0], -1, line[0] - line[1]) + shifts[0]
        after = self._beside(indices[-1], 1, line[-1] - line[-2]) + shifts[-1]
        line = np.concatenate([before, line, after])
        return Coordinates(len(line), line), len(before)

    def _beside(self, index: int, side: int, outwards: float) -> np.ndarray:
        """Return the coordinate of a value's stored neighbour, if that continues the line."""
        other = index + side
        gap = self.may_be_out_of_order and self.circle and self.circle.start == max(index, other)
        if (
            gap
            or not 0 <= other < self.size
            or not (self.positions[other] - self.positions[index]) * outwards > 0
        ):
            return np.empty(0)
        return self.positions[other : other + 1]
