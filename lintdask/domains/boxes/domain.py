"""Loose boxes, each with its own corners, and one chunk of them in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...ground.digests import digest
from ...ground.floats import require_float32, rescaled, running_total, spread_of
from ...ground.layout import Layout
from ...ground.reader import Reader
from ...ground.scales import SAFE_SPREAD, may_have_underflowed, products
from ...ground.values import Packing, Rules
from ...kernels.box_points import bin_boxes, draw_from_boxes
from ...kernels.coordinates import Frame
from ...kernels.jit import frozen
from ...kernels.lattice import BELOW_ONE
from ...kernels.scratch import new_scratch
from ..base import Batch, Domain, LoadedChunk
from ..moments import Moments, of_points, pooled


@dataclass(eq=False, repr=False)
class BoxSet(Domain):
    """The inputs are the corner values, the lower corners and the upper corners."""

    inputs: tuple[tuple[Reader, Layout], ...]
    dims: tuple[str, ...]
    rules: Rules
    #: How the lower and the upper corners are stored.
    packings: tuple[Packing, ...]

    def __repr__(self) -> str:
        return (
            f"<lintdask.Boxes: {self.inputs[0][0].shape[0]:,} over ({', '.join(self.dims)}), "
            f"in {self.count:,} chunk{'s' * (self.count != 1)}"
            f"{', of a log-density' * (self.rules.quantity == 'log-density')}>"
        )

    def _first_box(self, chunk: int) -> int:
        return int(self.inputs[0][1].cuts[0][chunk])

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> "BoxChunk":
        corners = arrays[0]
        mins, maxs = (packing.decode(raw) for packing, raw in zip(self.packings, arrays[1:]))
        spans = np.empty((len(self.dims), len(corners), 2))
        spans[..., 0], spans[..., 1] = mins.T, maxs.T
        sound = (spans[..., 0] <= spans[..., 1]) & (np.abs(spans) < 1e307).all(axis=-1)
        if not sound.all():
            box, d = np.argwhere(~sound.T)[0]
            raise InputError(
                f"box {self._first_box(chunk) + box} runs from {spans[d, box, 0]:g} to "
                f"{spans[d, box, 1]:g} on {self.dims[d]}. mins and maxs must be finite, with no "
                "min above its max."
            )
        return BoxChunk(self, self._first_box(chunk), spans, corners.reshape(len(corners), -1))

    def place(self, chunk: int, flat: int) -> tuple[tuple[int, ...], str]:
        box, corner = divmod(flat, 2 ** len(self.dims))
        box += self._first_box(chunk)
        return (box, corner), f"box {box}, corner ({', '.join(f'{corner:0{len(self.dims)}b}')})"

    def geometry(self) -> np.ndarray:
        return np.full(self.count, digest("boxes", self.dims, self.rules.signature), np.uint64)

    def require_float32(self) -> None:
        """Boxes are known only once they are read, so `BoxChunk.draw` refuses instead."""


class BoxChunk(LoadedChunk):
    """A run of boxes. `spans` is (k, m, 2): the two ends of each on each axis."""

    def __init__(self, boxes: BoxSet, first: int, spans: np.ndarray, raw: np.ndarray) -> None:
        self._dims, self._first, self.spans = boxes.dims, first, spans
        self._values, summary = boxes.rules.clean(raw)
        # The volume that goes with each corner.
        self._share, shift = np.full(len(raw), 1 / raw.shape[1]), summary.shift
        largest = []
        for span in spans:
            widths = span[:, 1] - span[:, 0]
            widths, log_unit = rescaled(widths, float(widths.max()), 40)
            largest.append(widths.max())
            self._share, shift = self._share * widths, shift + log_unit
        self._add_up()
        sides = spans[..., 1] - spans[..., 0]
        if sum(map(spread_of, sides)) > SAFE_SPREAD and may_have_underflowed(
            self._running[-1], self._values.max(), *largest
        ):
            self._values, shift = products(boxes.rules, raw, list(sides[..., None]))
            self._share = np.full(len(raw), 1 / raw.shape[1])
            self._add_up()
        self._fits_float32 = False
        self.summary = summary._replace(
            mass=float(self._running[-1]), shift=shift, checksum=digest(summary.checksum, spans)
        )

    def _add_up(self) -> None:
        sums = np.zeros(len(self._values))
        for column in self._values.T:
            sums += column
        self._running = running_total(sums * self._share)

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        if out.itemsize == 4 and not self._fits_float32:
            for name, span in zip(self._dims, self.spans):
                require_float32(name, span[np.diff(self._running) > 0])
            self._fits_float32 = True
        k, cells = len(self.spans), np.require(self.spans, requirements="W").reshape(-1, 2)
        frame = Frame(cells, cells, np.zeros(k, np.int64), np.zeros((k, 2)), np.zeros((k, 2)))
        values, running, scratch = frozen(self._values), self.running_masses(), new_scratch(k)
        for u, skip, size in batches:
            draw_from_boxes(values, frame, running, u, skip, scratch, out[:size])
            out = out[size:]

    def origins(self, batches: Iterable[Batch], out: np.ndarray) -> None:
        for u, skip, size in batches:
            targets = np.minimum(u[0, skip : skip + size], BELOW_ONE) * self._running[-1]
            out[:size] = self._first + self._running[1:-1].searchsorted(targets, "right")
            out = out[size:]

    def extremes(self) -> np.ndarray:
        """Return the lowest and the highest coordinate of its boxes, as (k, 2)."""
        return np.stack([self.spans.min(axis=(1, 2)), self.spans.max(axis=(1, 2))], axis=1)

    def running_masses(self) -> np.ndarray:
        return np.require(self._running, requirements="W")

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        out += scale * bin_boxes(
            self._values * self._share[:, None], self.spans, list(edges), single
        )

    def moments(self) -> Moments:
        """A corner's points have their mean a third of the way across, on every axis."""
        low, sides = self.spans[..., 0].T, (self.spans[..., 1] - self.spans[..., 0]).T
        masses, parts = [], []
        for ends, values in zip(np.ndindex(*[2] * len(self.spans)), self._values.T):
            if (shares := values * self._share / self._running[-1]).any():
                masses.append(shares.sum())
                mean, between = of_points(shares, low + sides * (np.add(ends, 1) / 3))
                within = (sides**2 * shares[:, None]).sum(axis=0) / (18 * masses[-1])
                parts.append(Moments(mean, between + np.diag(within)))
        return pooled(np.array(masses), parts)
