"""The columns of a draw. Each is checked at once, and becomes a `Column` when the draw begins."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..domains.changes import list_inputs
from ..ground.functions import Function
from .base import Field, Site, fill_all
from .decoding import Decoder
from .entries import Entry
from .function_field import FunctionField
from .grid_field import GridField
from .matching import Match, Space, match_of, match_of_function, route_to
from .opened import Opened
from .roles import Role
from .survey import Survey, survey, was_source

#: A field as it is given: a function, or a grid for each of the densities.
Given = Function | Sequence[Opened]


class Column(NamedTuple):
    """One column beside the coordinates."""

    entry: Entry
    #: For each density, what gives the column at its points; or None, for the number of the cell
    #: that each point was drawn from. It is empty for a column that is added to finished rows.
    fields: Sequence[Field | None] = ()


class DrawnColumns:
    """Those of some columns that are filled as the points are drawn."""

    def __init__(self, columns: Sequence[Column] = ()) -> None:
        self._columns = [column for column in columns if column.fields]
        self.dtypes = [column.entry["dtype"] for column in self._columns]

    def origins(self, part: int, outs: Sequence[np.ndarray]) -> np.ndarray | None:
        """Return which of the `outs`, if any, is filled by drawing from one of the densities."""
        pairs = zip(self._columns, outs)
        return next((out for column, out in pairs if column.fields[part] is None), None)

    def fill(self, part: int, points: np.ndarray, outs: Sequence[np.ndarray]) -> None:
        """Write the other columns of some points from that density."""
        fields = []
        theirs = []
        for column, out in zip(self._columns, outs):
            field = column.fields[part]
            if field is not None:
                fields.append(field)
                theirs.append(out)
        fill_all(fields, points, theirs)


class PendingColumn(ABC):
    """A column of which no value has been read yet."""

    name: str
    #: What it adds to a row.
    row_bytes: int
    #: The grid that it will read for each density, if it reads any.
    reads: Sequence[Opened] = ()

    @abstractmethod
    def listings(self) -> list[str | None]:
        """Return the `listing` that each of its entry's `sources` would have now."""

    @abstractmethod
    def ready(self, sites: Sequence[Site]) -> Column:
        """Read what is needed, and return the column."""

    def matches(self) -> list[Match]:
        """Describe how it is laid over each density; nothing if it follows from them alone."""
        return []

    def unread(self) -> list[Field]:
        """Return its field for each density, if it has one that can tell what is outside it."""
        return []

    def was_source(self, recorded: Mapping[str, Any], part: int) -> bool:
        """Return whether a record without a `match` has this very source for a density."""
        return False


def _entry(column: PendingColumn, attrs: dict[str, Any], sources: Sequence[Field]) -> Entry:
    pairs = zip(sources, column.matches())
    return {
        "name": column.name,
        "kind": "field",
        "dtype": sources[0].dtype,
        "attrs": attrs,
        "sources": [field.record() | {"match": match} for field, match in pairs],
    }


class _FromFunction(PendingColumn):
    row_bytes = 8  # Its type shows only when it is called, and none is wider.

    def __init__(self, name: str, function: Function, space: Space) -> None:
        self.name = name
        self._function = function
        self._space = space

    def matches(self) -> list[Match]:
        return [match_of_function(self._space)]

    def listings(self) -> list[str | None]:
        return [None]

    def ready(self, sites: Sequence[Site]) -> Column:
        field = FunctionField(self._function, f"the field {self.name}", sites[0].probe())
        return Column(_entry(self, {}, [field]), [field] * len(sites))


class _FromGrids(PendingColumn):
    def __init__(
        self,
        name: str,
        grids: Sequence[Opened],
        parts: Sequence[Opened],
        spaces: Sequence[Space],
        single: bool,
    ) -> None:
        self.name = name
        self.reads = grids
        self._parts = parts
        self._spaces = spaces
        self._routes = [route_to(*each, Role(name)) for each in zip(grids, parts, spaces)]
        self._decoder = Decoder.of_values([grid.domain for grid in grids], single)
        self.row_bytes = np.dtype(self._decoder.dtype).itemsize

    def listings(self) -> list[str | None]:
        return [grid.listing() for grid in self.reads]

    def matches(self) -> list[Match]:
        return [match_of(*each) for each in zip(self.reads, self._routes, self._spaces)]

    def unread(self) -> list[Field]:
        pairs = zip(self.reads, self._routes)
        return [GridField(*pair, self._decoder, list_inputs(pair[0].domain)) for pair in pairs]

    def was_source(self, recorded: Mapping[str, Any], part: int) -> bool:
        laid = (self.reads[part], self._parts[part], self._spaces[part])
        return was_source(recorded, *laid, is_mask=False)

    def _surveys(self, decoder: Decoder, sites: Sequence[Site]) -> list[Survey]:
        return [
            survey(grid, route, decoder, list_inputs(grid.domain), site.part)
            for grid, route, site in zip(self.reads, self._routes, sites)
        ]

    def ready(self, sites: Sequence[Site]) -> Column:
        return self._ready_with(self._decoder, sites)

    def _ready_with(self, decoder: Decoder, sites: Sequence[Site]) -> Column:
        surveys = self._surveys(decoder, sites)
        attrs: dict[str, Any] = dict(self.reads[0].attrs)
        if decoder.has_marker and any(each.may_miss for each in surveys):
            wider = decoder.widened()
            if wider is not None and any(each.clashing for each in surveys):
                return self._ready_with(wider, sites)  # A real label would be taken as missing.
            attrs["_FillValue"] = int(decoder.missing)
        fields = [each.field for each in surveys]
        return Column(_entry(self, attrs, fields), fields)


def pending_field(
    name: str, given: Given, parts: Sequence[Opened], spaces: Sequence[Space], single: bool
) -> PendingColumn:
    """Check a field for densities whose points lie in `spaces`, and are float32 if `single`."""
    if callable(given):
        return _FromFunction(name, given, spaces[0])
    return _FromGrids(name, given, parts, spaces, single)
