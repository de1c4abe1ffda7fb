"""Rings on a circle of longitudes, where an edge from 170° to -170° may go either way round.

The *plain* reading takes the numbers as they stand, as on a plane. The *short* reading takes
each edge of more than half a turn the other way, across the *seam* where the longitudes end.
"""

from enum import Enum, auto
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from .shape_rings import only_areas, outlined, rings_of, without_holes

# All these are shares of a turn.
#: Coordinates this near each other are the same: files have 179.9999 for 180.
_ROUNDING = 1e-6
#: A ring that is no wider than this in the short reading hugs the seam.
_NEAR_SEAM = 1 / 4
#: A box that is smaller than this in the short reading is more likely a region than a world map.
_SMALL_BOX = 1 / 6
#: The longest edge of a ring that is taken to be drawn round a pole.
_POLAR_STEP = 1 / 3


class Reading(Enum):
    PLAIN = auto()
    #: Nothing tells which is meant, so the plain one stands.
    DOUBTFUL = auto()
    SHORT = auto()


class Ring:
    """A closed ring of longitudes and latitudes. Edge i runs from vertex i to vertex i + 1."""

    def __init__(self, vertices: np.ndarray, turn: float) -> None:
        moves = np.diff(vertices, axis=0).any(axis=1)
        self._vertices = vertices[np.r_[True, moves]]
        self._turn = turn
        self._slack = _ROUNDING * turn
        self._x, self._y = self._vertices.T
        self._steps = np.diff(self._x)
        #: Which edges the two readings differ in.
        self._jumps = (np.abs(self._steps) > turn / 2 + self._slack) & ~self._map_borders()
        turns = np.r_[0, np.cumsum(-np.sign(self._steps) * self._jumps)]
        #: How often the short reading goes round a pole, eastwards.
        self.winding = int(turns[-1])
        self._short_x = self._x + turn * turns
        self._short_steps = np.diff(self._short_x)

    def _along_pole(self) -> np.ndarray:
        at_pole = np.abs(self._y) >= self._turn / 4 - self._slack
        return at_pole[:-1] & at_pole[1:]

    def _map_borders(self) -> np.ndarray:
        """Return which edges span the whole map, as the side of a band or of a cap does."""
        whole_turn = np.abs(self._steps) >= self._turn - self._slack
        along_meridian = np.abs(self._steps) <= self._slack
        at_corner = np.roll(along_meridian, 1) | np.roll(along_meridian, -1)
        return whole_turn & (at_corner | self._along_pole())

    def _seam(self) -> float | None:
        """Return where its longitudes begin: at -180° or 0°, or None if they were not wrapped."""
        if np.abs(self._y).max() > self._turn / 4 + self._slack:
            return None
        for start in (-self._turn / 2, 0.0):
            if np.abs(self._x - start - self._turn / 2).max() <= self._turn / 2 + self._slack:
                return start
        return None

    @property
    def first_jump(self) -> tuple[float, float]:
        """The longitudes at the ends of the first edge that can be read in two ways."""
        edge = int(np.argmax(self._jumps))
        return self._x[edge], self._x[edge + 1]

    @property
    def spans_map(self) -> bool:
        return bool(np.ptp(self._x) >= self._turn - self._slack)

    @property
    def mean_latitude(self) -> float:
        """For a ring round a pole: the mean over the longitudes."""
        return float(np.average((self._y[:-1] + self._y[1:]) / 2, weights=self._short_steps))

    def plain(self) -> Any:
        """Return the polygon of the plain reading, which need not be valid."""
        return outlined(self._vertices)

    def short(self, north: bool | None = None) -> Any:
        """Return the polygon of the short reading, which need not be valid.

        A ring round a pole is closed over the one that `north` says, or else the nearer.
        """
        if not self.winding:
            turns_out = np.floor(self._short_x.min() / self._turn + 0.5)
            return outlined(np.column_stack([self._short_x - turns_out * self._turn, self._y]))
        if north is None:
            north = self.mean_latitude >= 0
        pole = self._turn / 4 if north else -self._turn / 4
        # Several laps, so that one whole map can be cut from the middle without a join in it.
        lap = self.winding * self._turn
        x = np.concatenate([self._short_x[:-1] + i * lap for i in range(-3, 4)])
        y = np.tile(self._y[:-1], 7)
        # From the vertex nearest to the pole, the way there crosses no edge.
        start = int(np.argmax(self._y[:-1] * pole))
        end = start + 6 * len(self._steps)
        coast = np.column_stack([x, y])[start : end + 1]
        return outlined(np.vstack([coast, (x[end], pole), (x[start], pole), coast[0]]))

    def reading(self, said_short: bool) -> Reading:
        """Return the reading that the evidence is for, taking the strongest evidence first."""
        if not self._jumps.any():
            return Reading.PLAIN
        seam = self._seam()
        if seam is None:
            return Reading.PLAIN
        if self.winding and self._along_pole()[self._jumps].all():  # It is closed over the pole.
            return Reading.PLAIN
        if said_short:
            return Reading.SHORT

        short_is_valid = self.short().is_valid
        if self.plain().is_valid != short_is_valid:
            return Reading.SHORT if short_is_valid else Reading.PLAIN

        on_seam = np.abs(np.abs(self._x - seam - self._turn / 2) - self._turn / 2) <= self._slack
        cut_at_seam = (on_seam[:-1] | on_seam[1:])[self._jumps].all()
        if self._looks_short():
            # A box that ends on the seam has no need to cross it.
            return Reading.DOUBTFUL if cut_at_seam and self._is_box() else Reading.SHORT
        # Longitudes beyond 180° are the usual way to write a wide region of the Pacific.
        if cut_at_seam or (seam == 0 and not self._hugs_seam()):
            return Reading.PLAIN
        return Reading.DOUBTFUL

    def _hugs_seam(self) -> bool:
        return bool(np.ptp(self._short_x) <= _NEAR_SEAM * self._turn)

    def _is_box(self) -> bool:
        return len(np.unique(self._x)) == 2 and len(np.unique(self._y)) == 2

    def _looks_short(self) -> bool:
        """Return whether its form speaks for the short reading, where validity does not tell."""
        if self._is_box():
            return self._is_small_box() and not self._is_written_like_a_box()
        if self.winding:
            return self._momentum() > 0 and self._has_even_steps()
        return self._momentum() > 0 or (self._momentum() == 0 and self._hugs_seam())

    def _momentum(self) -> int:
        """Return how many of the edges next to a jump head the short way, less those against it."""
        heading = np.sign(self._steps) * ~self._jumps
        neighbours = np.roll(heading, 1) + np.roll(heading, -1)
        return int(np.sum((-np.sign(self._steps) * neighbours)[self._jumps]))

    def _has_even_steps(self) -> bool:
        """Return whether the jumps are like the other edges, and not the base of a wide dome."""
        lengths = np.abs(self._short_steps)
        longest_other = lengths[~self._jumps].max()
        is_fine = lengths.max() <= _POLAR_STEP * self._turn
        return bool(is_fine and lengths[self._jumps].max() <= 2 * longest_other)

    def _is_small_box(self) -> bool:
        width = np.ptp(self._short_x)
        height = np.ptp(self._y)
        # A tall sliver is what a nearly global box leaves out.
        return bool(max(width, height) < _SMALL_BOX * self._turn and height < 2 * width)

    def _is_written_like_a_box(self) -> bool:
        """Return whether it runs counter-clockwise from a southern corner, as shapely.box does."""
        return bool(self.plain().exterior.is_ccw and self._y[0] == self._y.min())


class OnCircle:
    """A polygon whose x is a longitude, and how it is to be read."""

    def __init__(self, polygon: Any, turn: float, said_short: bool) -> None:
        self._turn = turn
        self._shell, *self._holes = (Ring(ring, turn) for ring in rings_of(polygon))
        self.reading = self._shell.reading(said_short)
        self._shell_is_short = self.reading is Reading.SHORT
        #: The ring that decided the reading.
        self.witness = self._shell
        self._short_holes = self._holes if self._shell_is_short else []
        # Holes follow their shell, but a band round the world has room for both readings.
        if self.reading is Reading.PLAIN and self._shell.spans_map:
            self._short_holes = [
                hole for hole in self._holes if hole.reading(said_short) is Reading.SHORT
            ]
            if self._short_holes:
                self.reading = Reading.SHORT
                self.witness = self._short_holes[0]

    def _north(self) -> bool | None:
        """For a band between two rings round a pole: whether the hole lies north of the shell."""
        for hole in self._holes:
            if hole.winding and self._shell.winding:
                return hole.mean_latitude > self._shell.mean_latitude
        return None

    def outlines(self) -> list[Any]:
        """Return the shell and then the holes, each as a polygon that need not be valid."""
        north = self._north()
        shell = self._shell.short(north) if self._shell_is_short else self._shell.plain()
        holes = [
            hole.short(north) if hole in self._short_holes else hole.plain() for hole in self._holes
        ]
        return [shell, *holes]

    def area(self) -> Any:
        """Return it as a valid area, in the short reading."""
        turn = self._turn
        shell, *holes = self.outlines()
        copies = [translate(hole, shift) for hole in holes for shift in (-turn, 0, turn)]
        area = without_holes(shell, copies)
        if self._shell_is_short and self._shell.winding:
            area = area.intersection(shapely.box(-turn / 2, -turn / 4, turn / 2, turn / 4))
        return only_areas(area)
