"""Which pixels of a placed grid are missing for where they lie: outside `sel`, or off the sky."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.placed.edge import GRAZE, Surroundings, on_sky
from ...domains.placed.pixels import over_pixels
from ...domains.placed.placement import Placement
from ...ground.digests import digest
from ...ground.images import probes_in
from ...ground.layout import Layout, Region
from ...ground.reader import Listing, Reader
from ..description import Placing
from ..formats.view import Range, ViewReader
from .placing import Box, first_indices, holds, pixel_ends

#: The edge of the sky is looked for at so many places along each axis.
_PROBES = 33
#: The values on its two sides are compared up to so many pixels from it.
_AROUND = 4
#: So many degrees from a pole are as good as on it.
_AT_POLE = 0.01


def _lines(placing: Placing, region: Region) -> dict[int, np.ndarray]:
    """Return the placement's indices for the pixels of a region, along each placed axis."""
    return {
        d: np.arange(region[d].start, region[d].stop) + float(first)
        for d, first in zip(placing.axes, first_indices(placing))
    }


def _just_past_a_pole(placement: Placement, places: np.ndarray) -> np.ndarray:
    """Return which places would be on a pole, but for the rounding of a header's numbers."""
    found = np.zeros(len(places), bool)
    if placement.sphere is None:
        return found
    steps = GRAZE * np.eye(places.shape[1])
    for step in (*steps, *-steps):
        latitudes = placement.to_world(places + step)[:, placement.sphere[0]]
        found |= np.abs(latitudes) > 90 - _AT_POLE
    return found


class MaskingReader(ViewReader):
    """Takes as missing the pixels whose middles lie outside a box, or off the sky.

    If the stored indices of some pixels `around` the box are given, all others are missing instead.
    With `rim`, a pixel whose middle is off the sky keeps its value if its neighbour's is on it.
    """

    def __init__(
        self, inner: Reader, placing: Placing, box: Box, around: np.ndarray | None, rim: bool
    ) -> None:
        super().__init__(inner, [Range(0, size) for size in inner.shape])
        assert placing.placement is not None
        # The rest of a placing is of no use to a worker.
        self._placing = Placing(placing.axes, placing.placement, placing.first)
        self._placement = placing.placement
        self._box = box
        self._around = around
        self._rim = rim

    @property
    def identity(self) -> str:
        identity = f"{super().identity} {self._box} {digest(*self._placement.signature)}"
        return identity if self._around is None else f"{identity} {digest(self._around)}"

    def _is_selected(self, places: np.ndarray) -> np.ndarray:
        """Return which of the pixels at some places keep their values."""
        if self._around is None:
            return holds(self._placement, self._box, places)
        shape = [self.shape[d] for d in self._placing.axes]
        stored = places.astype(np.int64) - first_indices(self._placing)
        taken = np.ravel_multi_index(tuple(self._around.T), shape)
        is_around = np.isin(np.ravel_multi_index(tuple(stored.T), shape), taken)
        return is_around & holds(self._placement, Box(), places)

    def _are_on_sky(self, lines: dict[int, np.ndarray], ndim: int) -> np.ndarray:
        around = Surroundings.of(self._placement, lines, ndim)
        if self._rim:
            return around.any
        at = np.argwhere(around.any & ~around.own)
        places = np.column_stack([line[at[:, d]] for d, line in lines.items()])
        around.own[tuple(at.T)] = _just_past_a_pole(self._placement, places)
        return around.own

    def listing(self, layout: Layout) -> Listing | None:
        found = super().listing(layout)
        if found is None:
            return None
        # Once it is masked, a chunk that is not stored no longer holds the fill value alone.
        return replace(found, absent=None)

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        values = super().read(region, supplied)
        lines = _lines(self._placing, region)
        if self._box:
            inside = over_pixels(self._is_selected, lines, len(region))
        else:
            inside = self._are_on_sky(lines, len(region))
        return np.ma.MaskedArray(values, np.ma.getmaskarray(values) | ~inside)


def _place_on_edge(placement: Placement, ends: np.ndarray) -> np.ndarray:
    """Return a place within a pixel of the sky's edge, which passes through the box `ends`."""
    (probes,) = probes_in(ends[None], tuple(np.linspace(0, 1, _PROBES)))
    there = on_sky(placement, probes)
    inside = probes[there.argmax()]
    outside = probes[there.argmin()]
    while np.abs(inside - outside).max() > 1:
        between = (inside + outside) / 2
        if on_sky(placement, between[None])[0]:
            inside = between
        else:
            outside = between
    return outside


def _values_run_on(reader: Reader, placing: Placing, region: Region, ends: np.ndarray) -> bool:
    """Return whether the map goes on beyond the edge of the sky, and is not just padded."""
    assert placing.placement is not None
    if reader.computed:
        return True  # It is a saved grid, which has NaN for any padding.
    stored = np.rint(_place_on_edge(placing.placement, ends)).astype(int) - first_indices(placing)
    spans = [slice(span.start, span.start + 1) for span in region]
    for d, middle in zip(placing.axes, stored.tolist()):
        start = max(middle - _AROUND, region[d].start)
        spans[d] = slice(start, min(middle + _AROUND + 1, region[d].stop))
    window = tuple(spans)
    values = np.asarray(reader.read(window, reader.task_input(window, None)))
    there = Surroundings.of(placing.placement, _lines(placing, window), len(window)).own
    beyond = np.unique(values[~there])
    return len(beyond) > 1 or np.array_equal(beyond, np.unique(values[there]))


def masked(
    reader: Reader,
    placing: Placing,
    box: Box,
    region: Region,
    around: np.ndarray | None,
    amounts: bool,
) -> Reader:
    """Return a reader that masks the pixels outside `box` or off the sky, if there may be any.

    A density holds wherever its pixel is on the sky. `amounts` need the pixel's middle there.
    """
    assert placing.placement is not None
    if box:
        return MaskingReader(reader, placing, box, around, rim=False)
    ends = pixel_ends(placing, [region[d] for d in placing.axes]).astype(float)
    if not placing.placement.has_edge(ends):
        return reader
    rim = not amounts and _values_run_on(reader, placing, region, ends)
    return MaskingReader(reader, placing, box, around, rim)
