"""What `keep` may be. Each kind is checked at once, and becomes a `Field` when the draw begins."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np

from ..domains.changes import list_inputs
from ..ground.functions import Function
from .base import Field, Site
from .decoding import Decoder
from .function_field import FunctionMask
from .matching import Space, direct, route_to
from .opened import Opened
from .shape_mask import ShapeMask
from .shapes import Shape
from .survey import survey

#: The `keep` of one density, as it is given.
Keep = Opened | Function | Shape | Literal["valid"]

_VALID = {"kind": "valid", "source": "valid", "fingerprint": "valid", "listing": "valid"}


class PendingMask(ABC):
    """The mask of one density, of which no value has been read yet."""

    #: The grid that it will read, if any.
    reads: Opened | None = None

    @abstractmethod
    def listing(self) -> str | None:
        """Return the `listing` that its record would have now, without reading a value."""

    @abstractmethod
    def ready(self, site: Site) -> Field:
        """Read what is needed, and return the mask."""


class _Grid(PendingMask):
    reads: Opened

    def __init__(self, grid: Opened, space: Space) -> None:
        grid.domain.require_mask()
        self.reads = grid
        self._route = route_to(grid, space, "keep")

    def listing(self) -> str | None:
        return self.reads.listing()

    def ready(self, site: Site) -> Field:
        grid = self.reads
        mask = survey(grid, self._route, Decoder("mask"), list_inputs(grid.domain), site.part).field
        if grid.origin is not None and grid.origin.path is not None:
            mask.source["path"] = grid.origin.path  # So that `check` can open it again.
        return mask


class _Function(PendingMask):
    def __init__(self, function: Function, space: Space) -> None:
        self._function = function
        self._names = space.names

    def listing(self) -> None:
        return None

    def ready(self, site: Site) -> Field:
        return FunctionMask(self._function, site.probe(), self._names)


class _Region(PendingMask):
    def __init__(self, shape: Shape, space: Space) -> None:
        self._mask = ShapeMask(shape, space)

    def listing(self) -> str:
        return self._mask.fingerprint

    def ready(self, site: Site) -> Field:
        return self._mask


class _AllValid(Field):
    """The mask "valid" of a density that draws no point in a cell without a value."""

    keeps_all = True

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = 1

    def limits(self, part: Opened) -> np.ndarray:
        return np.ones((part.domain.count, 2))

    def record(self) -> dict[str, Any]:
        return dict(_VALID)


class _Valid(PendingMask):
    """Keeps the points whose own cell has a value."""

    def __init__(self, part: Opened) -> None:
        self.reads = part

    def listing(self) -> str:
        return "valid"  # It changes only with the density, which has a listing of its own.

    def ready(self, site: Site) -> Field:
        part, masses, _ = site
        if part.domain.constant or not masses.rows["missing"].any():
            return _AllValid()
        cells = copy.copy(part)
        cells.domain = part.domain.with_constant_cells()
        mask = survey(cells, direct(cells.domain), Decoder("valid"), masses.listings, part).field
        mask.source = _VALID | {"fingerprint": mask.source["fingerprint"]}
        return mask


def pending_mask(keep: Keep, part: Opened, space: Space) -> PendingMask:
    """Check the `keep` of a density whose points lie in `space`."""
    if isinstance(keep, Opened):
        return _Grid(keep, space)
    if isinstance(keep, Shape):
        return _Region(keep, space)
    if isinstance(keep, str):
        return _Valid(part)
    return _Function(keep, space)
