"""What is known of how points were drawn, and what thinned ones are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np

from ..domains.base import Bounds
from ..domains.reader import digest
from ..fields.at_points import apply_to_rows
from ..fields.catalogue import Catalogue
from ..fields.masks import Keep
from ..options.records import SampleOptions
from ..sampling.density import Density
from ..sampling.stages import Mask
from .tables import Table, count_points


@dataclass(frozen=True)
class Method:
    """How some points were drawn, as far as that changes what they should look like."""

    #: What thinned the points of each density, if that is known.
    keep: Sequence[Keep] = ()
    #: What thinned them, in words, if it cannot be had.
    unknown_keep: str | None = None
    rounded: bool = False


ORDINARY = Method()


def _is_excluded(masks: Sequence[tuple[Mask | None, Bounds]], points: np.ndarray) -> np.ndarray:
    inside, allowed = np.zeros((2, len(points)), bool)
    for mask, bounds in masks:
        low, high = np.transpose(bounds)
        own = ((points >= low) & (points <= high)).all(axis=1)
        inside |= own
        allowed[own] |= True if mask is None else mask.at(points[own]) > 0
    return inside & ~allowed


class Thinned:
    """A density × keep, whose masses are not known and so are stood in for by a fresh draw."""

    def __init__(self, parts: Sequence[Density], keep: Sequence[Keep], points: da.Array) -> None:
        self._parts, self._points = parts, points
        dtype = "float32" if points.dtype == np.float32 else "float64"
        self._catalogue = Catalogue(parts, SampleOptions(n=1, dtype=dtype), keep=keep)

    @property
    def thins(self) -> bool:
        return any(each.mask is not None for each in self._catalogue.ready_masks)

    def excluded(self) -> int:
        """Return how many of the points lie where keep is 0."""
        masks = [(m.mask, part.bounds) for m, part in zip(self._catalogue.ready_masks, self._parts)]
        found = apply_to_rows(partial(_is_excluded, masks), self._points, np.empty(0, bool), False)
        return int(found.sum().compute())

    def with_reference(
        self, n: int, edges: Sequence[np.ndarray], tables: list[Table]
    ) -> list[Table]:
        catalogue, seed = self._catalogue, digest(*(table.observed for table in tables))
        options = replace(catalogue.options, n=max(2 * n, min(20 * n, 10**5)), seed=seed)
        fresh = catalogue.draw(catalogue.plan(options)).array()
        _, counts = count_points(fresh, edges, [table.view for table in tables])
        return [replace(table, reference=own) for table, own in zip(tables, counts)]
