"""A domain as a user opened it, which may serve as a density, as a field or as a mask."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from ..domains.base import Bounds, Domain
from ..domains.changes import Listings, list_inputs, listing_digest, same_stamps, stamps
from ..domains.lookup import Extents
from ..ground.digests import as_text
from ..ground.layout import region_shape
from ..ground.units import full_turn
from ..options.records import GridOptions
from ..runtime.chunk_tasks import Loads, map_chunks
from ..runtime.graph import new_name
from ..storage.locations import Location

AnyDomain = TypeVar("AnyDomain", bound=Domain, covariant=True)


class OriginAxis(NamedTuple):
    """One axis of the array that a grid was opened from."""

    name: str
    size: int
    #: The options that were given for it.
    given: dict[str, Any]
    #: The indices that are selected. If they run on past the end, `lap` is index 0 again.
    span: slice
    lap: int
    #: Its period, even if the selection leaves only a part of that; or 0.
    period: float
    cell_centred: bool
    #: Whether nothing gives it other coordinates than 0, 1, 2 and so on.
    in_indices: bool


class Origin(NamedTuple):
    """How a grid was opened, so that the variables beside it can be opened likewise."""

    source: object
    options: GridOptions
    axes: list[OriginAxis]

    @property
    def path(self) -> str | None:
        """The path or URL without credentials, if it was opened from one."""
        return str(Location.of(self.source)) if isinstance(self.source, str) else None


class Fitting(NamedTuple):
    """How a field or a mask that was no `Grid` yet has been opened to suit a density."""

    #: What placed it, and the axes that it was selected on, in words.
    by: str
    selected: list[str]
    #: Why it has its interpolation; and whether that is only the default.
    reason: str
    by_default: bool
    #: Opens its source as those runs did whose records have no `match`.
    as_formerly: Callable[[], "Opened"]


class _Measured(NamedTuple):
    """The extents that a pass has found, and the stamps of the chunks that it read."""

    stamps: np.ndarray | None
    extents: Extents


def _extremes(domain: Domain, loads: Loads) -> list[np.ndarray]:
    return [domain.load(chunk, supplied).extremes() for chunk, supplied in loads]


class Opened(Generic[AnyDomain]):
    """It stays on the client. Only its domain travels to the workers."""

    def __init__(self, domain: AnyDomain, options: GridOptions, notes: Sequence[str] = ()) -> None:
        counts = [layout.count for _, layout in domain.inputs]
        if len(set(counts)) > 1:
            raise ValueError(f"the inputs of {domain.kind} have {counts} chunks. Cut them alike.")
        self.domain = domain
        #: The options that it was opened with, as a run records them.
        self.options = options.recorded()
        #: Remarks for `lintdask info` on how the source was read.
        self.notes = tuple(notes)
        self.origin: Origin | None = None
        self.fitting: Fitting | None = None
        #: The units of its values, and what else a column of them would say of itself.
        self.attrs: dict[str, str] = {}
        #: Tells its values from all others that a process has in memory.
        self.name = new_name("density")
        self._measured: _Measured | None = None

    def __getstate__(self) -> dict[str, object]:
        state = dict(vars(self))
        if self.origin is not None and self.origin.path is None:
            # An open file or a whole dataset does not go along for the sake of its other variables.
            state["origin"] = None
        return state

    @property
    def dims(self) -> tuple[str, ...]:
        return self.domain.dims

    @property
    def is_named(self) -> bool:
        """Whether some axis has a name of its own."""
        return not all(name.startswith("dim_") for name in self.dims)

    @property
    def turn(self) -> float:
        """A whole turn in the units of its values, if they are angles; else 0."""
        is_longitude = self.attrs.get("standard_name") == "longitude"
        return full_turn(self.attrs.get("units") or ("degrees" if is_longitude else None))

    def with_constant_cells(self) -> Self:
        """Return it with constant interpolation."""
        other = copy.copy(self)
        other.origin = self.origin  # A copy is made as for pickling, which may leave this out.
        other.domain = cast(AnyDomain, self.domain.with_constant_cells())
        return other

    def extents(self) -> Extents:
        """Return where the chunks' points lie. Loose cells are read for it, unless unchanged."""
        domain = self.domain
        known = domain.extents()
        if known is not None:
            return known
        listings = list_inputs(domain)
        now = stamps(listings)
        if self._measured is None or not same_stamps(now, self._measured.stamps):
            chunks = np.arange(domain.count)
            ends = np.empty((domain.count, len(domain.dims), 2))
            map_chunks("bounds", domain, listings, chunks, _extremes, ends.__setitem__)
            self._measured = _Measured(now, Extents(chunks, ends))
        return self._measured.extents

    @property
    def bounds(self) -> Bounds:
        """The lowest and the highest coordinate on each axis; see `extents`."""
        if self.domain.bounds is not None:
            return self.domain.bounds
        ends = self.extents().ends
        lowest = ends[..., 0].min(axis=0)
        highest = ends[..., 1].max(axis=0)
        return tuple(zip(lowest.tolist(), highest.tolist()))

    def listing(self) -> str | None:
        """Return the `listing` that its record would have now, without reading a value."""
        return listing_digest(self.domain, list_inputs(self.domain))

    def record(self, listings: Listings, fingerprint: int) -> dict[str, Any]:
        """Return what a run's record says of it."""
        domain = self.domain
        _, layout = domain.inputs[0]
        record = {
            "source": domain.label,
            "shape": list(region_shape(layout.whole)),
            "chunks": list(layout.largest),
            "options": self.options,
            "fingerprint": as_text(fingerprint),
            "listing": listing_digest(domain, listings),
        }
        if domain.crs:
            record["crs"] = domain.crs
        return record


def columns_of(parts: Sequence[Opened]) -> list[dict[str, str]]:
    """Return the `name`, and any `units` and `calendar`, of each coordinate of some densities.

    Each of those comes from the first density that has it.
    """
    named = next((part for part in parts if part.is_named), parts[0])
    columns = [{"name": name} for name in named.dims]
    for part in parts:
        for column, units in zip(columns, part.domain.units):
            for key, value in units.items():
                column.setdefault(key, value)
    return columns
