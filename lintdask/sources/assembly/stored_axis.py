"""One stored axis, placed by the user's options or else by the metadata."""

from functools import cached_property

import numpy as np

from ...domains.lattice.coordinates import Coordinates, EvenSpacing, checked_line, checked_numbers
from ...errors import InputError
from ...ground.systems import named_as_on_earth
from ..description import AxisMetadata
from ..source import Variable
from .circles import Circle, Selection, jumps
from .coordinates import from_bounds, from_coords, from_extent, read_bounds, read_numbers


class StoredAxis:
    """All the `size` values of an axis. Its coordinates are read when they are first needed."""

    def __init__(
        self, meta: AxisMetadata, size: int, coords: object, extent: tuple[float, float] | None
    ) -> None:
        self.meta = meta
        self.size = size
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
        """Put an option's coordinates in place of the stored ones, and of what those implied."""
        self.given = given
        meta = self.meta
        meta.single_cell = given.has_cells
        meta.refusal = None
        meta.is_channel = False
        # The measure still holds, and so does the reason for it.
        kept = [reason for reason in meta.reasons if "measure" in reason]
        meta.reasons = [f"coordinates from the option {option}", *kept]
        # `_notice_rescaling` may have cached the stored ones.
        vars(self).pop("positions", None)

    def _notice_rescaling(self, low: float, high: float) -> None:
        """Warn of an extent that differs from the stored coordinates, as if meant to select."""
        meta = self.meta
        stored = meta.positions
        if stored is None or meta.refusal or self.size < 2:
            return
        # An even axis may be too long to hold, so only its ends are computed.
        line = stored if isinstance(stored, EvenSpacing) else self.positions
        first = line[:1][0]
        last = line[-1:][0]
        step = abs(last - first) / (self.size - 1)
        # An extent may name the outer values. It may also name the outer edges of cells, or one
        # whole period, which are a step longer in all.
        moved = abs(first - low) + abs(last - high) > 1.01 * step
        if not moved and not meta.cell_centred and not meta.period:
            moved = not np.allclose((first, last), (low, high), rtol=0, atol=0.01 * step)
        if moved:
            self.warnings.append(
                f"extent moves the coordinates of {meta.name}, which are stored as {first:g} to "
                f"{last:g}, onto {low:g} to {high:g}; it does not select. To take a part, pass "
                f'sel={{"{meta.name}": slice({low:g}, {high:g})}} (--sel '
                f"{meta.name}={low:g}:{high:g}). To move them without this warning, pass coords."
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
        bounds = read_bounds(meta, meta.bounds)
        turn = self.turn
        if turn and self.size > 1:
            # The cell at the seam may have a bound in another turn, as 359.5 to 0.5 around 0 has.
            turns_away = (bounds - self.positions[:, None]) / turn
            wrapped = np.abs(turns_away) > 0.5 + 1e-6
            bounds = np.where(wrapped, bounds - np.round(turns_away) * turn, bounds)
        return bounds

    @property
    def has_proper_cells(self) -> bool:
        """Whether it has bounds, and the cells follow one another with little or no overlap."""
        if self.bounds is None:
            return False
        start, stop = np.sort(self.bounds[np.argsort(self.positions)], axis=1).T
        if not (stop > start).all():
            return False
        # The cells of an accumulated forecast overlap: all begin at the forecast's start.
        widths = stop - start
        gaps = start[1:] - stop[:-1]
        return bool((gaps > -0.25 * widths[1:]).all() and (start[1:] > start[:-1]).all())

    @property
    def precision(self) -> np.dtype:
        """The float type in which the coordinates are stored; float64 if they are exact."""
        stored = self.meta.positions
        dtype = self._given_type
        if self.given is None and isinstance(stored, Variable):
            dtype = stored.stored_type or stored.data.dtype
        return dtype if dtype.kind == "f" else np.dtype(np.float64)

    @cached_property
    def turn(self) -> float:
        """The period after which it comes round, even if it is not sampled as periodic; or 0."""
        meta = self.meta
        if meta.period or meta.turn or not isinstance(meta.positions, Variable) or self.size < 3:
            return meta.period or meta.turn
        # The name alone is believed only of an axis that goes once around.
        if named_as_on_earth(meta.name) and (meta.half_turn == 180 or not meta.units):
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
        turns = jumps(self.positions, self.turn)
        if turns is None:
            return None
        circle = Circle(self.positions, turns, self.turn)
        # A periodic axis runs on from its last value to its first, however wide that step is.
        if meta.period and not circle.jumped:
            circle.start = None
        from_source = self.given is None and not meta.settled
        round_by_nature = meta.turn or not meta.period
        if from_source and round_by_nature:
            # It takes a wider gap to overrule the word that the axis is periodic: 90° against 20°.
            circle.find_gap(1 / 4 if meta.period else 1 / 18)
        return circle

    @property
    def may_be_out_of_order(self) -> bool:
        """Whether indices alone cannot say which values are neighbours."""
        return self.given is None and isinstance(self.meta.positions, Variable)

    def coordinates(self, selection: Selection) -> tuple[Coordinates, int]:
        """Return coordinates that cover a selection, and the index in them of its first value."""
        if selection.cell is not None:
            return selection.cell, 0
        meta = self.meta
        moved = selection.turns is not None and selection.turns.any()
        # Given and even coordinates are in order throughout, so the whole axis will do.
        if not moved and not selection.lap:
            if self.given is not None:
                return self.given, selection.span.start
            if meta.positions is None:
                meta.reasons.append("coordinates 0, 1, 2, …, as the source gives none")
            if not isinstance(meta.positions, Variable):
                even = meta.positions or EvenSpacing(0.0, 1.0, self.size)
                return Coordinates(self.size, even), selection.span.start

        # Of any others, only the selected ones need be in order.
        indices = selection.indices
        shifts = np.zeros(len(indices)) if selection.turns is None else selection.turns * self.turn
        line = checked_line(meta.name, self.positions[indices] + shifts, selection.span.start)
        if moved:
            meta.reasons.append(
                f"coordinates moved by whole periods of {self.turn:g}, to run on across the seam"
            )
        if self.bounds is not None:
            return from_bounds(meta, line, self.bounds[indices] + shifts[:, None]), 0
        # Edges lie halfway between values, so the stored neighbours place the outer ones.
        before = self._neighbour(indices[0], -1, line[0] - line[1]) + shifts[0]
        after = self._neighbour(indices[-1], 1, line[-1] - line[-2]) + shifts[-1]
        line = np.concatenate([before, line, after])
        return Coordinates(len(line), line), len(before)

    def in_order(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return every value's stored index, its position, and its cell's lower and upper end.

        They run one way, even where the stored coordinates jump by a turn.
        """
        everything = slice(0, self.size)
        on_circle = self.circle.by_index(everything) if self.circle else None
        selection = on_circle or Selection(everything)
        # `coordinates` adds reasons, which must be those of the final selection alone.
        reasons = list(self.meta.reasons)
        coordinates, first = self.coordinates(selection)
        self.meta.reasons = reasons
        indices = selection.indices
        stop = first + len(indices)
        cells = np.sort(coordinates.cells(first, stop), axis=1)
        return indices, coordinates.nodes(first, stop), cells

    def _neighbour(self, index: int, side: int, outwards: float) -> np.ndarray:
        """Return the coordinate at `index + side` in an array, or an empty one if it is of no use.

        It must lie in the direction `outwards`, and not beyond the gap of a region.
        """
        other = index + side
        beyond_gap = (
            self.may_be_out_of_order and self.circle and self.circle.start == max(index, other)
        )
        if beyond_gap or not 0 <= other < self.size:
            return np.empty(0)
        step = self.positions[other] - self.positions[index]
        return self.positions[other : other + 1] if step * outwards > 0 else np.empty(0)
