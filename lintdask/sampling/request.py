"""What a user asks to draw. It is checked as far as it can be without reading a value."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ..domains.base import Domain
from ..errors import InputError
from ..fields.columns import Given, PendingColumn, pending_field
from ..fields.included import INCLUDED
from ..fields.masks import Keep, Multiplier, PendingMask, pending_mask
from ..fields.matching import Match, Space
from ..fields.needs import needs_of
from ..fields.opened import Opened
from ..options.records import SampleOptions
from ..runtime.budget import Needs
from ..runtime.rows import Blocks
from .allocations.registry import allocation_for
from .density import Density
from .limits import require_plannable, require_shufflable
from .plan import block_rows_for


def _require_distinct(axes: Sequence[str], columns: Sequence[str]) -> None:
    """Refuse a column whose name is taken."""
    if not columns:
        return
    for name, count in Counter([*axes, *columns, "sample"]).items():
        if count == 1:
            continue
        if name == "sample":
            other = "the dimension"
        elif name in axes:
            other = "an axis"
        else:
            other = "another column"
        raise InputError(
            f"the column {name!r} has the name of {other}. Give the field another name, or "
            "rename the axes with dims."
        )


def _multipliers(masks: Sequence[PendingMask]) -> list[Multiplier]:
    """Return the multiplier of every mask; or none, as a list is thinned as a whole."""
    found = [each for mask in masks if (each := mask.multiplier()) is not None]
    return found if len(found) == len(masks) else []


class Request:
    """Some densities, with the options, the columns and the mask of a draw from them."""

    def __init__(
        self,
        parts: Sequence[Density],
        options: SampleOptions,
        fields: Mapping[str, Given] | None = None,
        include: Sequence[str] = (),
        keep: Sequence[Keep] = (),
        index: object = None,
    ) -> None:
        """`keep` is empty, or has an entry for each of the `parts`. `index` is a mass index."""
        self.parts = parts
        self.options = options
        self.index = index
        #: The number of coordinates.
        self.k = len(parts[0].dims)
        #: Whether the user is told of a field or a mask that does not cover the densities.
        self.warns_of_gaps = True
        self.has_geometry = "geometry" in include

        single = options.dtype == "float32"
        #: How the points are allocated; or the proposals, if a mask thins them.
        self.allocation = allocation_for(options)
        if options.shuffle and options.n:
            require_shufflable(Blocks(options.n, block_rows_for(options, options.n, self.k)))
        for part in parts:
            require_plannable(part.domain)
            if single:
                part.domain.require_float32()
            self.allocation.require_suited(part.domain)

        spaces = [Space.of(part, parts) for part in parts]
        self.crs = spaces[0].crs
        fields = fields or {}
        included = [column for name in include for column in INCLUDED[name](parts, spaces[0])]
        _require_distinct(spaces[0].names, [*fields, *(column.name for column in included)])
        self.columns: list[PendingColumn] = [
            *(pending_field(*each, parts, spaces, single) for each in fields.items()),
            *included,
        ]
        self.masks = [pending_mask(*each) for each in zip(keep, parts, spaces)]
        #: One for each density if every product with its mask is a grid, which is then drawn from.
        self.multipliers = _multipliers(self.masks)
        if not self.multipliers and not self.allocation.masks_that_matter(keep, options):
            self.masks = []
        for grids in self.reads:
            for grid in grids:
                require_plannable(grid.domain)

    @property
    def domains(self) -> list[Domain]:
        """What is drawn from: the densities, or their products with their masks."""
        if self.multipliers:
            return [each.product for each in self.multipliers]
        return [part.domain for part in self.parts]

    @property
    def reads(self) -> list[Sequence[Opened]]:
        """For the mask and each column that reads grids at points: its grid for each density."""
        of_masks = [mask.reads for mask in self.masks if mask.reads is not None]
        return [grids for grids in (*(each.reads for each in self.columns), of_masks) if grids]

    @property
    def inputs(self) -> list[Opened]:
        """All that is read."""
        return [*self.parts, *(grid for grids in self.reads for grid in grids)]

    def matches(self) -> dict[str, Match]:
        """Describe how each field and the mask are laid over the first density."""
        of_columns = {f"field {each.name}": each.matches() for each in self.columns}
        found = {heading: matches[0] for heading, matches in of_columns.items() if matches}
        if self.masks:
            found["keep"] = self.masks[0].match()
        return found

    def needs(self) -> Needs:
        """Return what its columns and its mask cost on the current scheduler."""
        return needs_of(self.reads, sum(column.row_bytes for column in self.columns))
