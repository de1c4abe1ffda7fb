"""Loose boxes, such as the leaves of an adaptive mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from ..options.convert import EveryAxis
from ..options.parsing import whole_number
from ..options.records import GridOptions
from ..sources.opening import boxes_density
from .density import PublicDensity


class Boxes(PublicDensity):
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
        mins: object,
        maxs: object,
        corners: object,
        *,
        dims: Sequence[str] | None = None,
        chunks: int | None = None,
        missing: Literal["zero", "error"] = "zero",
        negative: Literal["error", "zero"] = "error",
    ) -> None:
        options = GridOptions.checked({"dims": dims, "missing": missing, "negative": negative})
        if chunks is not None:
            options = replace(options, chunks=EveryAxis(whole_number("chunks", chunks, low=1)))
        self._density = boxes_density(mins, maxs, corners, options)
