"""A HEALPix map: one axis of pixels that cover the sphere.

The sphere has twelve *faces* in three rows of four: around the north pole, the equator and the
south pole. Each is cut into nside × nside pixels, and nside is 2^level in the nested order. Within
a face, x and y both run from its southern corner: x to the north-east, and y to the north-west.
"""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ...ground.sorting import groups
from ...kernels.elementary import sin
from ...kernels.healpix import nested_centres, ring_centres, to_sphere
from ...kernels.jit import frozen
from .placement import Placement

#: The level of the smallest pixels that 64 bits can number.
FINEST = 29
#: In "nuniq" the pixels may differ in level. Each has the number 4^(level + 1) + its nested one.
Order = Literal["nested", "ring", "nuniq"]
#: The box around all latitudes and longitudes.
_SPHERE = ((-90.0, 90.0), (0.0, 360.0))
#: More listed pixels than this are taken to cover the sphere. So many are looked at together.
_LONGEST_RANGE = 2**16
#: By how many degrees a corner of a pixel may be off, as points are kept from the edges.
_SLACK = 1e-10


def _spread_bits(number: np.ndarray) -> np.ndarray:
    """Return 32-bit numbers with bit i moved to bit 2i, and zeros between."""
    # Each round splits every group of bits in two, and moves the upper half up.
    for shift in (16, 8, 4, 2, 1):
        group = 2**shift - 1
        mask = sum(group << (2 * shift * i) for i in range(32 // shift))
        number = (number | (number << shift)) & mask
    return number


def _belt_faces(
    lat: np.ndarray, quarter: np.ndarray, east: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `_faces` for the equatorial belt, given the longitudes as `quarter` + `east`."""
    # In longitude and the sine of the latitude, the faces' edges are two families of straight
    # diagonal lines. Whole parts count the lines to the north of a place; fractions lie in a face.
    down = 0.5 - 0.75 * sin(np.radians(lat))
    y_lines, y_down = np.divmod(down + quarter + east, 1)
    x_lines, x_down = np.divmod(down - quarter - east, 1)
    row = np.clip(y_lines + x_lines + 1, 0, 2)
    column = (y_lines - x_lines) % 8 // 2
    return 4 * row + column, 1 - x_down, 1 - y_down


def _faces(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the face of each place, and its x and y from 0 to 1 in that."""
    # The first remainder of a tiny negative longitude rounds to 4, which the second makes 0.
    quarter, east = np.divmod(lon / 90 % 4 % 4, 1)
    # The width of a polar face at this latitude: 0 at the pole, and 1 where the belt begins. It is
    # √(3 (1 - |sin lat|)), in a form that keeps its digits near the pole.
    width = math.sqrt(6) * sin(np.radians(90 - np.abs(lat)) / 2)
    in_belt = width > 1
    northern = lat > 0

    cap_face = np.where(northern, quarter, 8 + quarter)
    cap_x = np.where(northern, 1 - width * (1 - east), width * east)
    cap_y = np.where(northern, 1 - width * east, width * (1 - east))
    belt_face, belt_x, belt_y = _belt_faces(lat, quarter, east)

    face = np.where(in_belt, belt_face, cap_face)
    x = np.where(in_belt, belt_x, cap_x)
    y = np.where(in_belt, belt_y, cap_y)
    return face.astype(np.int64), x, y


def _nested_number(nside: int, face: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the number in the nested order of the pixel (x, y) of a face."""
    # Within a face, the number has the bits of x and y in turn.
    return face * nside**2 + _spread_bits(x) + 2 * _spread_bits(y)


def _ring_number(nside: int, face: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the number in the ring order of the pixel (x, y) of a face."""
    row = face // 4
    quarter = face % 4
    ring = (row + 2) * nside - x - y - 1  # From 1 at the north pole to 4 nside - 1 at the south.

    # In a cap, the ring that is i from the pole has 4i pixels, and 2i(i - 1) lie nearer the pole.
    from_pole = np.minimum(ring, 4 * nside - ring)
    north_start = 2 * from_pole * (from_pole - 1)
    south_start = 12 * nside**2 - 2 * from_pole * (from_pole + 1)
    cap_start = np.where(ring < nside, north_start, south_start)
    along_cap = quarter * from_pole + (x - y + from_pole - 1) // 2

    # In the belt, every ring has 4 nside pixels, and every other ring is shifted by half a pixel.
    belt_ring = ring - nside
    belt_start = 2 * nside * (nside - 1) + belt_ring * 4 * nside
    # The middle of an equatorial face is at 0°, 90° and so on, and that of a polar one 45° further.
    eighths = np.where(row == 1, 2 * quarter, 2 * quarter + 1)
    half_pixels_east = eighths * nside + x - y
    along_belt = (half_pixels_east - 1 + belt_ring % 2) // 2 % (4 * nside)

    return np.where(from_pole < nside, cap_start + along_cap, belt_start + along_belt)


class Healpix(Placement):
    """Places each index of one axis on a HEALPix pixel.

    Sizes are in steradians, or in the unit of which so many make a `steradian`.

    The value with index i is for the pixel cells[i - first]; without `cells`, for the pixel i.
    A map in the "nuniq" order has no `nside`.
    """

    kind = "healpix"
    spare = 2
    names = ("lat", "lon")
    tiles_sphere = True
    units = ("degrees_north", "degrees_east")
    sphere = (0, 1)

    def __init__(
        self,
        order: Order,
        nside: int = 0,
        cells: Any = None,
        first: int = 0,
        steradian: float = 1.0,
    ) -> None:
        self._order = order
        self._nside = nside
        self._first = first
        self._cells = None if cells is None else np.asarray(cells, np.int64)
        self._steradian = steradian
        self.square_degree = math.radians(1) ** 2 * steradian
        self.size = None if order == "nuniq" else 4 * math.pi / (12 * nside**2) * steradian

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # This leaves out the cached `_sorted`, which is three times the size of the cells.
        return Healpix, (self._order, self._nside, self._cells, self._first, self._steradian)

    def _pixels(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixel's number and its level for each index. A "nuniq" one comes as nested."""
        pixels = indices
        if self._cells is not None:
            pixels = self._cells.take(indices - self._first, mode="clip")
        if self._order != "nuniq":
            return pixels, np.full(len(pixels), self._nside.bit_length() - 1)
        level_ends = 4 ** np.arange(2, FINEST + 2)  # The numbers of a level end at 4^(level + 2).
        levels = level_ends.searchsorted(pixels, "right")
        return pixels - (4 << (2 * levels)), levels

    def _pixels_at(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `_pixels` in which (m, 1) places lie."""
        return self._pixels(np.rint(own[:, 0]).astype(np.int64))

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return (lat, lon) in each place's pixel: where `spare` says, or else at its centre."""
        return self._in_pixels(*self._pixels_at(own), spare)

    def _in_pixels(
        self, pixels: np.ndarray, levels: np.ndarray, spare: np.ndarray | None
    ) -> np.ndarray:
        """As `to_world`, given the `_pixels`."""
        centres = np.empty((3, len(pixels)))
        if self._order == "ring":
            ring_centres(pixels, self._nside, centres)
        else:
            nested_centres(pixels, levels, centres)
        dx, dy = np.full((2, len(pixels)), 0.5) if spare is None else spare
        out = np.empty((2, len(pixels)))
        to_sphere(centres, frozen(dx), frozen(dy), out)
        return out.T

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The order that sorts the `cells`, and in it the start and stop of each one's pixels."""
        assert self._cells is not None
        starts, levels = self._pixels(self._first + np.arange(len(self._cells)))
        stops = starts + 1
        if self._order == "nuniq":
            # Pixels of different levels are compared by the finest pixels in them. In the nested
            # order those are consecutive, and each level adds two bits to the number.
            shifts = 2 * (FINEST - levels)
            starts = starts << shifts
            stops = stops << shifts
        order = np.argsort(starts, kind="stable")
        return order, starts[order], stops[order]

    def require_sound(self) -> None:
        """Refuse `cells` that are no pixels of the map, or that cover a place twice."""
        if self._cells is None:
            return
        if self._order == "nuniq":
            low = 4
            high = 4 ** (FINEST + 2)
        else:
            low = 0
            high = 12 * self._nside**2
        wrong = (self._cells < low) | (self._cells >= high)
        if wrong.any():
            entry = wrong.argmax()
            raise InputError(
                f"entry {entry} is for the HEALPix pixel {self._cells[entry]}, "
                f"but this map's pixels run from {low} to {high - 1}. Correct them, or its nside."
            )

        order, starts, stops = self._sorted
        overlaps_next = stops[:-1] > starts[1:]
        if overlaps_next.any():
            at = overlaps_next.argmax()
            a, b = sorted(order[at : at + 2])
            raise InputError(
                f"the HEALPix pixels of entries {a} and {b} overlap. Keep one of them."
            )

    def _indices_of(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the entry of `cells` that holds each pixel, and whether one does."""
        order, starts, stops = self._sorted
        nearest = np.maximum(starts.searchsorted(pixels, "right") - 1, 0)
        is_held = (starts[nearest] <= pixels) & (pixels < stops[nearest])
        return order[nearest] + self._first, is_held

    def to_own(self, world: np.ndarray) -> np.ndarray:
        """Return the index of each point's pixel, or NaN if the map has none there.

        A fraction within ±0.5 is added, which says how far across its pixel the point lies in x.
        """
        known = (np.abs(world[:, 0]) <= 90) & np.isfinite(world[:, 1])
        lat, lon = np.where(known, world.T, 0.0)
        face, x, y = _faces(lat, lon)

        nside = self._nside or 2**FINEST  # A "nuniq" map is searched by its finest pixels.
        pixel_x = np.clip((x * nside).astype(np.int64), 0, nside - 1)
        pixel_y = np.clip((y * nside).astype(np.int64), 0, nside - 1)
        if self._order == "ring":
            index = _ring_number(nside, face, pixel_x, pixel_y)
        else:
            index = _nested_number(nside, face, pixel_x, pixel_y)

        own_nside: int | np.ndarray = nside
        if self._cells is not None:
            index, is_held = self._indices_of(index)
            known &= is_held
            if not self._nside:
                _, levels = self._pixels(index)
                own_nside = 1 << levels
        # Short of ±0.5, so that rounding gives the index back.
        fraction = np.clip(x * own_nside % 1 - 0.5, -0.499, 0.499)
        return np.where(known, index + fraction, np.nan)[:, None]

    def sizes(self, own: np.ndarray) -> np.ndarray:
        if self._order != "nuniq":
            return super().sizes(own)
        _, levels = self._pixels_at(own)
        # A face has 4π / 12, and each level cuts a pixel in four.
        return np.ldexp(math.pi / 3 * self._steradian, -2 * levels)

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        """Return the whole sphere for every range of pixels."""
        return np.tile(_SPHERE, (len(ends), 1, 1))

    def _around_squares(
        self, pixels: np.ndarray, levels: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """Return the boxes around a part of each of some pixels, given its (m, 2, 2) ends there."""

        def corner(x_end: int, y_end: int) -> np.ndarray:
            within = np.stack([squares[:, 0, x_end], squares[:, 1, y_end]])
            return self._in_pixels(pixels, levels, within)

        # Both x and y lead north. Only x leads east.
        south = corner(0, 0)[:, 0]
        north = corner(1, 1)[:, 0]
        west = corner(0, 1)[:, 1]
        east = corner(1, 0)[:, 1]
        west = np.where(west > east + 180, west - 360, west)
        boxes = np.stack([np.column_stack([south, north]), np.column_stack([west, east])], axis=1)
        return boxes + np.array([-_SLACK, _SLACK])

    def _around_runs(
        self, firsts: np.ndarray, lengths: np.ndarray, coarser: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """Return the boxes around runs of pixels, each of which is so many levels `coarser`."""
        boxes = np.tile(_SPHERE, (len(firsts), 1, 1))
        short = np.flatnonzero(lengths <= _LONGEST_RANGE)
        for _, positions in groups(np.cumsum(lengths[short]) // _LONGEST_RANGE):
            rows = short[positions]
            starts = np.cumsum(lengths[rows]) - lengths[rows]
            owners = rows.repeat(lengths[rows])
            indices = firsts[owners] + np.arange(len(owners)) - starts.repeat(lengths[rows])
            pixels, levels = self._pixels(indices)
            of_pixels = self._around_squares(pixels, levels - coarser[owners], squares[owners])
            boxes[rows, :, 0] = np.minimum.reduceat(of_pixels[..., 0], starts)
            boxes[rows, :, 1] = np.maximum.reduceat(of_pixels[..., 1], starts)
        return boxes

    def _around_rings(
        self, firsts: np.ndarray, lasts: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """Return the boxes around ranges in the ring order, which runs east and then south."""
        first = self._around_squares(*self._pixels(firsts), squares)
        last = self._around_squares(*self._pixels(lasts), squares)
        boxes = first.copy()
        boxes[:, 0, 0] = last[:, 0, 0]
        boxes[:, 1, 1] = last[:, 1, 1]
        in_several_rings = (first[:, 0] != last[:, 0]).any(axis=1)
        boxes[in_several_rings, 1] = _SPHERE[1]
        return boxes

    def close_bounds(self, ends: np.ndarray) -> np.ndarray:
        firsts = np.rint(ends[:, 0, 0] + 0.5).astype(np.int64)
        lasts = np.rint(ends[:, 0, 1] - 0.5).astype(np.int64)
        squares = ends[:, 1:] if ends.shape[1] > 1 else np.tile([0.0, 1.0], (len(ends), 2, 1))
        if self._cells is None and self._order == "ring":
            return self._around_rings(firsts, lasts, squares)
        coarser = np.zeros(len(ends), np.int64)
        if self._cells is None:
            # Four nested pixels make one of the level above, so a few coarse ones hold a range.
            _, bits = np.frexp(lasts - firsts + 1)
            coarser = np.clip(bits.astype(np.int64) // 2 - 1, 0, self._nside.bit_length() - 1)
            firsts >>= 2 * coarser
            lasts >>= 2 * coarser
        return self._around_runs(firsts, lasts - firsts + 1, coarser, squares)

    def chunk_bounds(self, ends: np.ndarray) -> np.ndarray:
        return self.close_bounds(ends)

    @property
    def signature(self) -> tuple[object, ...]:
        return self.kind, *self.saved().values()

    def saved(self) -> dict[str, Any]:
        arguments = {
            "order": self._order,
            "nside": self._nside,
            "cells": self._cells,
            "first": self._first,
        }
        return arguments if self._steradian == 1 else arguments | {"steradian": self._steradian}
