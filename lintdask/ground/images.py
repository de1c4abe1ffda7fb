"""Where a smooth map takes boxes, as told from a few places in each and with a margin."""

import itertools
from typing import NamedTuple

import numpy as np


def probes_in(boxes: np.ndarray, fractions: tuple[float, ...] = (0.0, 0.5, 1.0)) -> np.ndarray:
    """Return (m, p, j): the places of (m, j, 2) boxes at these `fractions` of every side."""
    shares = np.array(list(itertools.product(fractions, repeat=boxes.shape[1])))
    with np.errstate(invalid="ignore"):  # A box without an end has no such places.
        return boxes[:, None, :, 0] * (1 - shares) + boxes[:, None, :, 1] * shares


class Images(NamedTuple):
    """What the mapped probes of m boxes show. A probe that has no image makes all of it NaN."""

    #: (m, k, 2): the box around them.
    ends: np.ndarray
    #: (m, k): how far each coordinate is from linear. A parabola would pass the `ends` by an
    #: eighth of this at most, so the whole of it is a wide margin.
    bends: np.ndarray

    @classmethod
    def of(cls, mapped: np.ndarray, j: int) -> "Images":
        """Take the (m, 3^j, k) images of the usual `probes_in` some boxes."""
        mapped = np.where(np.isfinite(mapped), mapped, np.nan)
        m, _, k = mapped.shape
        lattice = mapped.reshape(m, *[3] * j, k)
        bends = np.zeros((m, k))
        for axis in range(1, j + 1):
            second_differences = np.abs(np.diff(lattice, 2, axis=axis))
            bends += second_differences.reshape(m, 3 ** (j - 1), k).max(axis=1)
        return cls(np.stack([mapped.min(axis=1), mapped.max(axis=1)], axis=-1), bends)

    def widened(self, margins: np.ndarray) -> np.ndarray:
        """Return the `ends` with (m, k) margins. A box that has no image may be anywhere."""
        ends = self.ends + margins[..., None] * [-1, 1]
        ends[np.isnan(ends).any(axis=(1, 2))] = [-np.inf, np.inf]
        return ends
