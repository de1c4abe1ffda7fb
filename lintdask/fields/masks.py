"""What `keep` may be. Each kind is checked at once, and becomes a `Field` when the draw begins."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..domains.changes import list_inputs, listing_digest
from ..domains.product.domain import Product, product_of
from ..ground.functions import Function
from .base import Field, Site
from .decoding import Decoder
from .function_field import FunctionMask
from .grid_field import GridField
from .mask_passes import holds_only_zero_and_one
from .matching import Match, Route, Space, direct, match_of, match_of_function, route_to
from .opened import Opened
from .reading import ChunkValues
from .roles import KEEP
from .shape_placing import former_fingerprint, shape_mask
from .shapes import Shape
from .survey import survey, was_source

#: The `keep` of one density, as it is given.
Keep = Opened | Function | Shape | Literal["valid"]

_VALID = {"kind": "valid", "source": "valid", "fingerprint": "valid", "listing": "valid"}


class Multiplier:
    """A mask that is constant in each cell of its density. Their product needs no thinning."""

    def __init__(self, product: Product, grid: Opened, route: Route, part: Opened) -> None:
        #: It can be measured and compared, but not yet read.
        self.product = product
        self._grid = grid
        self._route = route
        self._part = part

    def readable(self, skips_masked: bool) -> Product:
        """Return the product, for the mask as it is now; see `Product.skips_masked`."""
        grid = self._grid
        # Whole numbers stay as they are stored: a byte is quicker to multiply with than to convert.
        stored = Decoder.of_values([grid.domain]).dtype
        decoder = Decoder("mask") if np.dtype(stored).kind == "f" else Decoder("mask", stored, 0)
        factor = self.product.factor.reading(ChunkValues(grid, decoder, list_inputs(grid.domain)))
        return replace(self.product, factor=factor, skips_masked=skips_masked)

    def require_in_range(self) -> None:
        """Refuse the first value of the mask that is not between 0 and 1, if there is one."""
        grid = self._grid
        survey(grid, self._route, Decoder("mask"), list_inputs(grid.domain), self._part)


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

    @abstractmethod
    def match(self) -> Match:
        """Describe how it is laid over the density. That may take a look at its values."""

    def multiplier(self) -> Multiplier | None:
        """Return what multiplies the density with it, if the product is sure to be a grid."""
        return None

    def ahead(self) -> Field | None:
        """Return what `ready` will, if that can be had before the density's masses."""
        return None

    def unread(self) -> Field | None:
        """Return it as a field that can tell what is outside it, if anything can be."""
        return None

    def was_source(self, recorded: Mapping[str, Any]) -> bool:
        """Return whether a record without a `match` has this very source, read otherwise."""
        return False


class _Grid(PendingMask):
    reads: Opened

    def __init__(self, grid: Opened, part: Opened, space: Space) -> None:
        grid.domain.require_mask()
        self.reads = grid
        self._part = part
        self._space = space
        self._route = route_to(grid, part, space, KEEP)

    @cached_property
    def _grid(self) -> Opened:
        """The grid with its final interpolation, which may depend on its values."""
        grid = self.reads
        fitting = grid.fitting
        if fitting is None or not fitting.by_default or not holds_only_zero_and_one(grid.domain):
            return grid
        sharp = grid.with_constant_cells()
        sharp.fitting = fitting._replace(reason="as it holds only 0 and 1")
        return sharp

    def listing(self) -> str | None:
        return self.reads.listing()

    def match(self) -> Match:
        return match_of(self._grid, self._route, self._space)

    def multiplier(self) -> Multiplier | None:
        if self._route.convert is not None:
            return None
        product = product_of(self._part.domain, self.reads.domain, self._route.columns)
        return None if product is None else Multiplier(product, self.reads, self._route, self._part)

    def unread(self) -> Field:
        return GridField(self.reads, self._route, Decoder("mask"), list_inputs(self.reads.domain))

    def was_source(self, recorded: Mapping[str, Any]) -> bool:
        return was_source(recorded, self.reads, self._part, self._space, is_mask=True)

    def ready(self, site: Site) -> Field:
        return self._surveyed

    def ahead(self) -> Field:
        return self._surveyed

    @cached_property
    def _surveyed(self) -> Field:
        grid = self._grid
        listings = list_inputs(grid.domain)
        mask = survey(grid, self._route, Decoder("mask"), listings, self._part).field
        mask.source["listing"] = listing_digest(self.reads.domain, listings)  # As `listing` has it.
        if grid.origin is not None and grid.origin.path is not None:
            # So that `check` can open it again.
            mask.source |= {"path": grid.origin.path, "fitted": grid.fitting is not None}
        return mask


class _Function(PendingMask):
    def __init__(self, function: Function, space: Space) -> None:
        self._function = function
        self._space = space

    def listing(self) -> None:
        return None

    def match(self) -> Match:
        return match_of_function(self._space)

    def ready(self, site: Site) -> Field:
        return FunctionMask(self._function, site.probe(), self._space.names)


class _Region(PendingMask):
    def __init__(self, shape: Shape, part: Opened, space: Space) -> None:
        self._shape = shape
        self._space = space
        self._mask = shape_mask(shape, part, space)

    def listing(self) -> str:
        return self._mask.fingerprint

    def match(self) -> Match:
        return self._mask.match

    def was_source(self, recorded: Mapping[str, Any]) -> bool:
        return recorded["fingerprint"] == former_fingerprint(self._shape, self._space)

    def ready(self, site: Site) -> Field:
        return self._mask

    def ahead(self) -> Field:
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

    def match(self) -> Match:
        assert self.reads is not None
        axes = {name: name for name in self.reads.dims}
        return {"axes": axes, "by": "the grid's own cells", "interpolation": "constant"}

    def ready(self, site: Site) -> Field:
        part, masses, _ = site
        if part.domain.constant or not masses.rows["missing"].any():
            return _AllValid()
        cells = part.with_constant_cells()
        mask = survey(cells, direct(cells.domain), Decoder("valid"), masses.listings, part).field
        mask.has_edge = False  # It has the density's own cells.
        mask.source = _VALID | {"fingerprint": mask.source["fingerprint"]}
        return mask


def pending_mask(keep: Keep, part: Opened, space: Space) -> PendingMask:
    """Check the `keep` of a density whose points lie in `space`."""
    if isinstance(keep, Opened):
        return _Grid(keep, part, space)
    if isinstance(keep, Shape):
        return _Region(keep, part, space)
    if isinstance(keep, str):
        return _Valid(part)
    return _Function(keep, space)
