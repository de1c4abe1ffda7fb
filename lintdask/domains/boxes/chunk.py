"""One chunk of loose boxes, in memory."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...ground.digests import digest
from ...ground.floats import (
    SIZE_LIMIT,
    require_float32,
    rescaled,
    row_sums,
    running_total,
    spread_of,
)
from ...ground.scales import SAFE_SPREAD, may_have_underflowed, products
from ...ground.values import Rules
from ...kernels.box_points import bin_boxes, draw_from_boxes
from ...kernels.coordinates import Frame
from ...kernels.jit import frozen
from ...kernels.lattice import BELOW_ONE
from ...kernels.scratch import new_scratch
from ..chunk import Batch, LoadedChunk, Narrowed
from ..fragments import Fragments, Ruler, closed_in, most_fragments
from ..moments import Moments, of_points, pooled
from ..wanted import NONE, Wanted
from .tree import BoxTree


class BoxChunk(LoadedChunk):
    """Some consecutive boxes."""

    kind = "boxes"

    def __init__(
        self, dims: Sequence[str], rules: Rules, first: int, spans: np.ndarray, raw: np.ndarray
    ) -> None:
        """Take the number of the `first` box, their (k, m, 2) ends and their (m, 2^k) corners."""
        self._dims = dims
        self._first = first
        self._spans = spans
        self._fits_float32 = False
        self._values, summary = rules.clean(raw)

        sides = spans[..., 1] - spans[..., 0]
        equal_parts = np.full(len(raw), 1 / raw.shape[1])
        #: The volume that goes with each corner of a box.
        self._share = equal_parts
        shift = summary.shift
        largest = []
        for along in sides:
            widths, log_unit = rescaled(along, float(along.max()), SIZE_LIMIT)
            largest.append(widths.max())
            self._share = self._share * widths
            shift += log_unit
        self._running = self._add_up()

        vary_widely = sum(map(spread_of, sides)) > SAFE_SPREAD
        if vary_widely and may_have_underflowed(self._running[-1], self._values.max(), *largest):
            # The volumes go into the values, by way of logarithms.
            self._values, shift = products(rules, raw, list(sides[..., None]))
            self._share = equal_parts
            self._running = self._add_up()

        checksum = digest(summary.checksum, spans)
        mass = float(self._running[-1])
        self.summary = summary._replace(mass=mass, shift=shift, checksum=checksum)

    def _add_up(self) -> np.ndarray:
        """Return 0 and the running mass of the boxes."""
        return running_total(row_sums(self._values) * self._share)

    def _require_float32(self) -> None:
        if self._fits_float32:
            return
        has_mass = np.diff(self._running) > 0
        for name, span in zip(self._dims, self._spans):
            require_float32(name, span[has_mass])
        self._fits_float32 = True

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        if out.itemsize == 4:
            self._require_float32()
        k = len(self._spans)
        # A chunk from another worker may be read-only, for which Numba would compile anew.
        cells = np.require(self._spans, requirements="W").reshape(-1, 2)
        # Every axis is linear, and none wraps.
        frame = Frame(cells, cells, None, np.zeros((k, 2)), np.zeros((k, 2)))
        values = frozen(self._values)
        running = self.running_masses()
        scratch = new_scratch(k)
        for u, skip, size in batches:
            draw_from_boxes(values, frame, running, u, skip, scratch, out[:size])
            out = out[size:]

    def running_masses(self) -> np.ndarray:
        return np.require(self._running, requirements="W")

    def extremes(self) -> np.ndarray:
        return np.stack([self._spans.min(axis=(1, 2)), self._spans.max(axis=(1, 2))], axis=1)

    def narrowed(self, wanted: Wanted) -> Narrowed | None:
        spans = self._spans.transpose(1, 0, 2)
        covers = wanted.cover(spans)
        rows = np.flatnonzero(covers != NONE)
        if len(rows) > most_fragments(len(self._dims)):
            return None
        if wanted.single:
            self._require_float32()
        corners = self._values[rows] * self._share[rows, None]
        rulers = [Ruler()] * len(self._dims)
        boxes = Fragments(spans[rows], corners, self._first + rows, covers[rows])
        return closed_in(boxes, rulers, wanted, self.summary)

    def origins(self, batches: Iterable[Batch], out: np.ndarray) -> None:
        for u, skip, size in batches:
            targets = np.minimum(u[0, skip : skip + size], BELOW_ONE) * self._running[-1]
            out[:size] = self._first + self._running[1:-1].searchsorted(targets, "right")
            out = out[size:]

    def cell_values(self, values: np.ndarray) -> BoxTree:
        return BoxTree(self._spans, values)

    def bin_lines(self, count: int) -> np.ndarray:
        """Return the faces of boxes that are picked by their mass."""
        marks = (np.arange(count) + 0.5) / count * self._running[-1]
        picked = np.unique(self._running.searchsorted(marks, "right") - 1)
        return self._spans[:, picked].reshape(len(self._spans), -1)

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        corner_masses = self._values * self._share[:, None]
        out += scale * bin_boxes(corner_masses, self._spans, list(edges), single)

    def moments(self) -> Moments:
        low = self._spans[..., 0].T
        sides = (self._spans[..., 1] - self._spans[..., 0]).T
        corners = np.ndindex(*[2] * len(self._spans))
        masses = []
        parts = []
        for corner, values in zip(corners, self._values.T):
            shares = values * self._share / self._running[-1]
            if not shares.any():
                continue
            masses.append(shares.sum())
            # Along each axis a corner's points have a triangular density. Its mean lies a third of
            # the way from that corner, and its variance is an eighteenth of the side squared.
            mean, between = of_points(shares, low + sides * (np.add(corner, 1) / 3))
            within = (sides**2 * shares[:, None]).sum(axis=0) / (18 * masses[-1])
            parts.append(Moments(mean, between + np.diag(within)))
        return pooled(np.array(masses), parts)
