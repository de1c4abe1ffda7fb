"""Loose boxes, such as the leaves of an adaptive mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..options.convert import as_word
from ..options.parsing import whole_number
from ..options.records import GridOptions
from ..sources.opening import boxes_density, source_density
from .density import PathLike, PublicDensity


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
    quantity
        ``"density"``, or ``"log-density"`` if the corners are logarithms.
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
        quantity: Literal["density", "log-density"] = "density",
        missing: Literal["zero", "error"] = "zero",
        negative: Literal["error", "zero"] = "error",
    ) -> None:
        given = {
            "dims": dims,
            "missing": missing,
            "negative": negative,
            # A run records the options that are set, and the default has never been among them.
            "quantity": None if as_word(quantity) == "density" else quantity,
            "chunks": None if chunks is None else whole_number("chunks", chunks, low=1),
        }
        options = GridOptions.checked(given)
        self._density = boxes_density(mins, maxs, corners, options)

    @classmethod
    def from_function(
        cls,
        pdf: Callable[[np.ndarray], ArrayLike],
        bounds: Any,
        *,
        tolerance: float = 0.01,
        max_evaluations: float = 10_000_000,
        hints: ArrayLike | None = None,
        quantity: Literal["density", "log-density"] = "density",
        dims: Sequence[str] | None = None,
    ) -> "Boxes":
        """Return boxes that follow `pdf`, and are small only where they need to be.

        Their density is above zero everywhere within `bounds`, so that importance weights are
        unbiased. If `pdf` is found to have no finite integral, there is a warning.

        Parameters
        ----------
        pdf
            Maps (m, k) points to (m,) values, for k from 1 to 6. It need not be normalised, and
            may be infinite at single points. It runs on the current Dask workers.
        bounds
            A ``(low, high)`` for each axis, as a list or as a dict by name.
        tolerance
            The total variation distance to reach: the share of the points that may be in the
            wrong place.
        max_evaluations
            The most points at which `pdf` is evaluated. If that is too few, a warning gives the
            error that was reached.
        hints
            (m, k) points near modes that are too narrow to be found by looking.
        quantity
            ``"log-density"`` if `pdf` gives logarithms.
        dims
            The axes' names.

        Examples
        --------
        >>> boxes = Boxes.from_function(lambda x: np.exp(-x[:, 0] ** 2 / 2), [(-50, 50)])
        >>> boxes.error < 0.01, round(boxes.total_mass(), 1)
        (True, 2.5)
        """
        options = GridOptions.checked({"dims": dims, "quantity": quantity})
        from ..refinement.from_function import refined_density

        return cls._of(refined_density(pdf, bounds, tolerance, max_evaluations, hints, options))

    @property
    def error(self) -> float | None:
        """For boxes from a function: their estimated total variation distance from it."""
        return self._density.refinement.get("error")

    @property
    def evaluations(self) -> int | None:
        """For boxes from a function: at how many points it was evaluated."""
        return self._density.refinement.get("evaluations")

    def to_zarr(
        self,
        target: PathLike,
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Boxes":
        """Save the boxes from the workers, and return the saved ones.

        `open_grid(target)` restores them. `overwrite` replaces only what `to_zarr` saved.
        """
        from ..sources.saved.write import save_density

        save_density(self._density, target, overwrite, storage_options)
        options = GridOptions.checked({"storage_options": storage_options})
        return self._of(source_density(target, options))
