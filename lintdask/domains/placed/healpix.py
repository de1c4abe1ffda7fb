"""A HEALPix map: one axis of pixels that cover the sphere."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ...kernels.elementary import sin
from ...kernels.healpix import nested_centres, ring_centres, to_sphere
from ...kernels.jit import frozen
from .placement import Placement

#: The level of the smallest pixels that 64 bits can number.
FINEST = 29
Order = Literal["nested", "ring", "nuniq"]


def _spread_bits(number: np.ndarray) -> np.ndarray:
    for shift in (16, 8, 4, 2, 1):
        mask = sum((2**shift - 1) << (2 * shift * i) for i in range(32 // shift))
        number = (number | (number << shift)) & mask
    return number


def _faces(lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the base pixel of each place, and its two coordinates from 0 to 1 in that."""
    quarter, t = np.divmod(lon / 90 % 4 % 4, 1)
    width = math.sqrt(6) * sin(np.radians(90 - np.abs(lat)) / 2)
    down = 0.5 - 0.75 * sin(np.radians(lat))
    (p, y), (q, x) = np.divmod(down + quarter + t, 1), np.divmod(down - quarter - t, 1)
    middle = 4 * np.clip(p + q + 1, 0, 2) + (p - q) % 8 // 2, 1 - x, 1 - y
    north = quarter, 1 - width * (1 - t), 1 - width * t
    south = 8 + quarter, width * t, width * (1 - t)
    face, x, y = (
        np.where(width > 1, m, np.where(lat > 0, n, s)) for m, n, s in zip(middle, north, south)
    )
    return face.astype(np.int64), x, y


def _ring_number(nside: int, face: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    ring, quarter = (face // 4 + 2) * nside - x - y - 1, face % 4
    size = np.minimum(ring, 4 * nside - ring)
    in_cap = quarter * size + (x - y + size - 1) // 2
    east = (2 * quarter + (face // 4 != 1)) * nside + x - y
    in_belt = (east - 1 + (ring - nside) % 2) // 2 % (4 * nside)
    first = np.where(ring < nside, 2 * size * (size - 1), 12 * nside**2 - 2 * size * (size + 1))
    belt = 2 * nside * (nside - 1) + (ring - nside) * 4 * nside + in_belt
    return np.where(size < nside, first + in_cap, belt)


class Healpix(Placement):
    kind, spare, names = "healpix", 2, ("lat", "lon")
    tiles_sphere = True
    units, sphere, square_degree = ("degrees_north", "degrees_east"), (0, 1), math.radians(1) ** 2

    def __init__(self, order: Order, nside: int = 0, cells: Any = None, first: int = 0) -> None:
        """The value with index i is for pixel cells[i - first]; without `cells`, for pixel i."""
        self._order, self._nside, self._first = order, nside, first
        self._cells = None if cells is None else np.asarray(cells, np.int64)
        self.size = None if order == "nuniq" else 4 * math.pi / (12 * nside**2)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Healpix, (self._order, self._nside, self._cells, self._first)

    def _pixels(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixel's number and its level for each index."""
        pixels = (
            indices if self._cells is None else self._cells.take(indices - self._first, mode="clip")
        )
        if self._order != "nuniq":
            return pixels, np.full(len(pixels), self._nside.bit_length() - 1)
        levels = (4 ** np.arange(2, FINEST + 2)).searchsorted(pixels, "right")
        return pixels - (4 << (2 * levels)), levels

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        pixels, levels = self._pixels(np.rint(own[:, 0]).astype(np.int64))
        centres, out = np.empty((3, len(own))), np.empty((2, len(own)))
        if self._order == "ring":
            ring_centres(pixels, self._nside, centres)
        else:
            nested_centres(pixels, levels, centres)
        dx, dy = np.full((2, len(own)), 0.5) if spare is None else spare
        to_sphere(centres, frozen(dx), frozen(dy), out)
        return out.T

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions of the `cells` in order, with the range of the finest pixels in each."""
        assert self._cells is not None
        pixels, levels = self._pixels(self._first + np.arange(len(self._cells)))
        shifts = 2 * (FINEST - levels) * (self._order == "nuniq")
        order = np.argsort(pixels << shifts, kind="stable")
        return order, (pixels << shifts)[order], ((pixels + 1) << shifts)[order]

    def require_sound(self) -> None:
        """Refuse `cells` that are no pixels of the map, or that cover a place twice."""
        if self._cells is None:
            return
        low, high = (4, 4 ** (FINEST + 2)) if self._order == "nuniq" else (0, 12 * self._nside**2)
        if (wrong := (self._cells < low) | (self._cells >= high)).any():
            raise InputError(
                f"entry {wrong.argmax()} is for the HEALPix pixel {self._cells[wrong.argmax()]}, "
                f"but this map's pixels run from {low} to {high - 1}. Correct them, or its nside."
            )
        order, starts, stops = self._sorted
        if (twice := stops[:-1] > starts[1:]).any():
            a, b = sorted(order[twice.argmax() :][:2])
            raise InputError(
                f"the HEALPix pixels of entries {a} and {b} overlap. Keep one of them."
            )

    def to_own(self, world: np.ndarray) -> np.ndarray:
        """The fraction of an index is how far across its pixel a point lies."""
        known = (np.abs(world[:, 0]) <= 90) & np.isfinite(world[:, 1])
        face, *across = _faces(*np.where(known, world.T, 0.0))
        nside = self._nside or 2**FINEST
        x, y = (np.clip((each * nside).astype(np.int64), 0, nside - 1) for each in across)
        if self._order == "ring":
            index = _ring_number(nside, face, x, y)
        else:
            index = face * nside**2 + _spread_bits(x) + 2 * _spread_bits(y)
        sides: Any = nside
        if self._cells is not None:
            order, starts, stops = self._sorted
            found = np.maximum(starts.searchsorted(index, "right") - 1, 0)
            known &= (starts[found] <= index) & (index < stops[found])
            index = order[found] + self._first
            sides = self._nside or 1 << self._pixels(index)[1]
        fraction = np.clip(across[0] * sides % 1 - 0.5, -0.499, 0.499)
        return np.where(known, index + fraction, np.nan)[:, None]

    def sizes(self, own: np.ndarray) -> np.ndarray:
        if self._order != "nuniq":
            return super().sizes(own)
        return np.ldexp(math.pi / 3, -2 * self._pixels(np.rint(own[:, 0]).astype(np.int64))[1])

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        return np.tile([[-90.0, 90.0], [0.0, 360.0]], (len(ends), 1, 1))

    @property
    def signature(self) -> tuple[object, ...]:
        return self.kind, self._order, self._nside, self._cells, self._first

    def saved(self) -> dict[str, Any]:
        return {
            "order": self._order,
            "nside": self._nside,
            "cells": self._cells,
            "first": self._first,
        }
