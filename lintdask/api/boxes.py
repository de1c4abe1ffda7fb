"""Loose boxes, such as the leaves of an adaptive mesh."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .. import options as declared
from ..domains.base import MAX_DIMENSIONS
from ..domains.boxes import BoxSet
from ..domains.layout import TARGET_VALUES, regular, whole
from ..domains.values import Rules
from ..errors import InputError
from ..parsing import whole_number
from ..sampling.feeding import map_chunks
from ..sampling.survey import look
from ..sources.assemble import require_distinct, require_real
from ..sources.describe import describe_values
from .density import Density


def _extremes(boxes: Any, loads: Iterator[tuple[int, Sequence[Any]]]) -> list[np.ndarray]:
    spans = (boxes.load(chunk, cargo).spans for chunk, cargo in loads)
    return [end for each in spans for end in (each.min(axis=(1, 2)), each.max(axis=(1, 2)))]


class Boxes(Density):
    """Axis-aligned boxes, each with a multilinear density. Where boxes overlap, they add.

    Parameters
    ----------
    mins, maxs
        (m, k): each box's lowest and highest corner. NumPy, Dask or Zarr arrays.
    corners
        (m, 2, ..., 2) or (m, 2**k): the density at the corners. Index 0 on axis d + 1 is the
        box's low face on axis d.
    dims
        The axes' names.
    chunks
        How many boxes are sampled together.
    missing, negative
        As for `Grid`.

    Examples
    --------
    >>> Boxes([[0.0], [5.0]], [[1.0], [7.0]], [[6.0, 3.0], [1.0, 1.0]]).total_mass()
    6.5
    """

    def __init__(
        self,
        mins: Any,
        maxs: Any,
        corners: Any,
        *,
        dims: Sequence[str] | None = None,
        chunks: int | None = None,
        missing: Literal["zero", "error"] = "zero",
        negative: Literal["error", "zero"] = "error",
    ) -> None:
        options = declared.checked(
            declared.GRID, {"dims": dims, "missing": missing, "negative": negative}
        )
        described = [describe_values(array) for array in (corners, mins, maxs)]
        values, low, high = readers = [each.reader for each in described]
        for each, what in zip(described, ("corners", "mins", "maxs")):
            require_real(each.reader, what)
        m, k = low.shape if len(low.shape) == 2 else (0, 0)
        if not (m and 1 <= k <= MAX_DIMENSIONS and high.shape == low.shape):
            raise InputError(
                f"mins has the shape {low.shape} and maxs {high.shape}. Both must be (m, k), with "
                f"at least one box and k from 1 to {MAX_DIMENSIONS}."
            )
        if values.shape not in ((m, *[2] * k), (m, 2**k)):
            raise InputError(
                f"corners has the shape {values.shape}, but {m} boxes in {k} dimensions need "
                f"{(m, *[2] * k)} or {(m, 2**k)}."
            )
        names = tuple(options.get("dims") or (f"dim_{d}" for d in range(k)))
        if len(names) != k:
            raise InputError(f"dims has {len(names)} names for {k} axes. Give one for each.")
        require_distinct(names)
        size = TARGET_VALUES // (2**k + 4 * k)
        if chunks is not None:
            size = options["chunks"] = whole_number("chunks", chunks, low=1)
        elif values.stored is not None:
            size = values.stored.largest[0] * min(max(size // values.stored.largest[0], 1), 64)
        inputs = tuple((r, regular(whole(r.shape), (size, *r.shape[1:]))) for r in readers)
        packings = tuple(each.packing for each in described)
        rules = Rules(packings[0], missing=missing, negative=negative)
        super().__init__(BoxSet(inputs, names, rules, packings[1:]), options)

    @cached_property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The lowest and the highest coordinate on each axis. Finding them reads every box."""
        boxes = self._domain
        found = map_chunks("bounds", boxes, look(boxes), np.arange(boxes.count), _extremes)
        ends = np.array([end for _, some in found for end in some])
        return tuple(zip(ends.min(axis=0).tolist(), ends.max(axis=0).tolist()))

    def __repr__(self) -> str:
        boxes = self._domain
        return (
            f"<lintdask.Boxes: {boxes.inputs[0][0].shape[0]:,} over ({', '.join(self.dims)}), "
            f"in {boxes.count:,} chunk{'s' * (boxes.count != 1)}>"
        )
