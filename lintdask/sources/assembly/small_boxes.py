"""The pixels of a placed grid around a box that is too small, or too thin, to hold a middle."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...domains.placed.pixels import over_pixels
from ...domains.placed.placement import Placement
from ..description import Placing
from .placing import Box, first_indices, holds, in_box, is_longitude, pixel_ends

#: A box is first probed at about so many places, which is enough for one that is not small.
_FEW_PROBES = 2**10
#: Then at about so many, in each of several patterns.
_MANY_PROBES = 2**17
#: The probes keep this fraction of the box from its sides, which may lie on the edges of pixels.
_INSET = 1e-6
#: The middles of up to so many pixels are all looked at.
_MOST_SEARCHED = 2**22
#: From the middle of a pixel to its two edges.
_TO_EDGES = np.array([-0.5, 0.5])


def _sides(placement: Placement, box: Box, ends: np.ndarray) -> np.ndarray:
    """Return the (k, 2) part of `box` that the pixels within `ends` may reach."""
    sides = placement.bounds((ends + _TO_EDGES)[None])[0]
    for column, asked in box.items():
        least, most = sides[column]
        low, high = np.where(np.isfinite(asked), asked, sides[column])
        if is_longitude(placement, column):
            if (high - low) + (most - least) >= 360:
                # They may meet twice, so all of the shorter one is probed.
                if high - low < most - least:
                    sides[column] = low, high
                continue
            shift = 360 * np.round((least + most - low - high) / 720)
            low += shift
            high += shift
        sides[column] = max(low, least), min(high, most)
    return sides


def _patterns(k: int) -> Iterator[list[int]]:
    """Yield how many probes to put along each side of a box."""
    yield [round(_FEW_PROBES ** (1 / k))] * k
    yield [round(_MANY_PROBES ** (1 / k))] * k
    for long_side in range(k):  # A thin box may cross very many pixels.
        yield [max(_MANY_PROBES // 3 ** (k - 1), 3) if d == long_side else 3 for d in range(k)]


def _probes(sides: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Return an even pattern of points within the `sides` of a box."""
    lines = [
        low + (high - low) * np.linspace(_INSET, 1 - _INSET, count)
        for (low, high), count in zip(sides, counts)
    ]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(sides))


def _places(placement: Placement, box: Box, probes: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the places of those `probes` that lie in `box`, and among the pixels in `reach`."""
    places = placement.to_own(probes[in_box(placement, box, probes)])
    return places[((places > reach[:, 0]) & (places < reach[:, 1])).all(axis=1)]


def _distinct(pixels: np.ndarray) -> np.ndarray:
    """Return the distinct rows of `pixels`, in order."""
    # Most probes lie in the pixel of the one before, and sorting rows is slow.
    changes = np.diff(pixels, axis=0, prepend=np.nan).any(axis=1)
    return np.unique(pixels[changes], axis=0)


def _pixels_at(places: np.ndarray, cell_centred: bool) -> np.ndarray:
    """Return the cells that hold some places, or else the vertices around them."""
    if cell_centred:
        return _distinct(np.floor(places + 0.5))
    lowest = _distinct(np.floor(places))
    corners = itertools.product([0, 1], repeat=places.shape[1])
    return np.vstack([lowest + corner for corner in corners])


def _holds_a_middle(placement: Placement, box: Box, ends: np.ndarray) -> bool:
    """Return whether `box` holds the middle of any pixel, if there are few enough to try all."""
    if math.prod((np.ptp(ends, axis=1) + 1).tolist()) > _MOST_SEARCHED:
        return False
    lines = {d: np.arange(low, high + 1.0) for d, (low, high) in enumerate(ends)}
    return bool(over_pixels(partial(holds, placement, box), lines, len(lines)).any())


def pixels_around(
    placing: Placing, box: Box, spans: Sequence[slice], cell_centred: bool
) -> np.ndarray | None:
    """Return the (m, j) stored indices of the pixels in `spans` that `box` touches.

    Return None if it holds the middle of a pixel, or touches none.
    """
    placement = placing.placement
    assert placement is not None
    ends = pixel_ends(placing, spans)
    sides = _sides(placement, box, ends)
    if not (sides[:, 0] <= sides[:, 1]).all():
        return None
    reach = ends + _TO_EDGES if cell_centred else ends
    found = []
    for counts in _patterns(len(sides)):
        places = _places(placement, box, _probes(sides, counts), reach)
        pixels = _pixels_at(places, cell_centred)
        if len(pixels) and holds(placement, box, pixels).any():
            return None
        found.append(pixels)
    around = _distinct(np.vstack(found))
    if not len(around):
        return None
    # The pixels of a partial HEALPix map may lie scattered between the probes of a large box.
    if placement.tiles_sphere and _holds_a_middle(placement, box, ends):
        return None
    return around.astype(np.int64) - first_indices(placing)
