"""A density as the layers below the public one know it: a domain, and the masses kept for it."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from ..domains.base import Bounds, Domain, Extents
from ..domains.boxes.domain import BoxChunk, BoxSet
from ..domains.lattice.domain import Lattice
from ..errors import InputError, TargetError
from ..ground.systems import same_system
from ..ground.units import same_units
from ..options.records import GridOptions, SampleOptions
from ..runtime.chunk_tasks import Listings, Loads, map_chunks
from ..runtime.graph import new_name
from ..storage.locations import Location, overlap
from .index import MassIndex
from .masses import Masses, compute_masses, list_inputs, listing_digest, stamps

_Domain = TypeVar("_Domain", bound=Domain, covariant=True)


def _extremes(domain: BoxSet, loads: Loads) -> list[np.ndarray]:
    return [cast(BoxChunk, domain.load(chunk, supplied)).extremes() for chunk, supplied in loads]


class Origin(NamedTuple):
    """How a grid was opened, so that the variables beside it can be opened likewise."""

    source: object
    options: GridOptions
    #: The name and the length of each stored axis, and the options that were given for it.
    axes: list[tuple[str, int, dict[str, Any]]]

    @property
    def shown(self) -> str:
        """The path or URL, without credentials."""
        return str(Location.of(self.source))


class Density(Generic[_Domain]):
    """A grid or a set of boxes."""

    def __init__(self, domain: _Domain, options: GridOptions, notes: Sequence[str] = ()) -> None:
        self.domain = domain
        #: The options that it was opened with, as a run records them.
        self.options = options.recorded()
        #: Remarks for `lintdask info` on how the source was read.
        self.notes = tuple(notes)
        #: The masses as they were last found.
        self.last_masses: Masses | None = None
        self._storage_options = options.storage_options
        self.index = self.open_index(options.index)
        self.origin: Origin | None = None
        #: The units of its values, and what else a column of them would say of itself.
        self.attrs: dict[str, str] = {}
        #: Tells its values from all others that a process has in memory.
        self.name = new_name("density")
        #: For refined boxes: their estimated `error`, and the `evaluations` that they took.
        self.refinement: dict[str, Any] = {}
        #: What was last worked out from the whole density. It stays in this process.
        self.prepared: dict[str, Any] = {}
        self._extents: tuple[Any, np.ndarray] | None = None

    def __getstate__(self) -> dict[str, object]:
        """An open file or a whole dataset does not go along for the sake of its other variables."""
        stored = self.origin is not None and isinstance(self.origin.source, str)
        return {**vars(self), "prepared": {}, "origin": self.origin if stored else None}

    @property
    def dims(self) -> tuple[str, ...]:
        return self.domain.dims

    def extents(self) -> Extents:
        """Return where the chunks' points lie. Boxes are read for it, unless they are unchanged."""
        domain = self.domain
        if (known := domain.extents()) is not None:
            return known
        listings, every = list_inputs(domain), np.arange(domain.count)
        now = stamps(listings)
        if now is None or self._extents is None or not np.array_equal(now, self._extents[0]):
            ends = np.empty((domain.count, len(domain.dims), 2))
            map_chunks("bounds", domain, listings, every, _extremes, ends.__setitem__)
            self._extents = now, ends
        return Extents(every, self._extents[1])

    @property
    def bounds(self) -> Bounds:
        if self.domain.bounds is not None:
            return self.domain.bounds
        ends = self.extents().ends
        return tuple(zip(ends[..., 0].min(axis=0).tolist(), ends[..., 1].max(axis=0).tolist()))

    def open_index(self, path: object) -> MassIndex | None:
        return None if path is None else MassIndex(Location.of(path, self._storage_options))

    def masses(self, index: object = None) -> Masses:
        """Return the masses, computed anew for those chunks whose source has changed."""
        chosen = self.open_index(index) or self.index
        self.last_masses = compute_masses(self.domain, self.last_masses, chosen)
        return self.last_masses


def require_drawable(parts: Sequence[Density], options: SampleOptions) -> None:
    """Refuse options that do not suit the parts, as far as shows without reading any values."""
    for part in parts if options.dtype == "float32" else ():
        part.domain.require_float32()
    for domain in (part.domain for part in parts if options.counts == "rounded"):
        if not isinstance(domain, Lattice):
            raise InputError(
                'counts="rounded" is for the cells of a grid, and boxes have none. Leave it out.'
            )
        if not domain.axes[0].constant:
            raise InputError(
                f'counts="rounded" needs constant interpolation, but that of {domain.label} is '
                'linear. Pass quantity="mass" (--quantity mass) if the values are amounts for '
                'their cells, or else interpolation="constant".'
            )


def require_apart(target: Location, domains: Sequence[Domain]) -> None:
    """Refuse a target that is an input, holds one, or lies inside one."""
    for path in (path for each in domains for reader, _ in each.inputs for path in reader.paths):
        if overlap(str(target), path):
            raise TargetError(f"the target {target} overlaps the input {path}. Choose another.")


def require_matching(parts: Sequence[Density]) -> None:
    """Refuse densities that cannot be sampled together."""
    if not parts:
        raise InputError("the list of grids or boxes is empty. Give at least one.")
    named = [part.dims for part in parts if is_named(part)]
    for i, part in enumerate(parts):
        if len(part.dims) != len(parts[0].dims) or (is_named(part) and part.dims != named[0]):
            other = named[0] if len(part.dims) == len(parts[0].dims) else parts[0].dims
            raise InputError(
                f"item {i} of the list has the axes {part.dims}, but another has {other}. All "
                "must have the same axes in the same order: transpose it, or pass dims."
            )
    _require_same_units(parts)
    systems = [(i, crs) for i, part in enumerate(parts) if (crs := part.domain.crs)]
    for i, crs in systems[1:]:
        if not same_system(crs, systems[0][1]):
            raise InputError(
                f"items {systems[0][0]} and {i} of the list are in different reference systems, so "
                "their points cannot share columns. Reproject one, or sample them one by one."
            )


def _require_same_units(parts: Sequence[Density]) -> None:
    for column, *given in zip(columns_of(parts), *(part.domain.units for part in parts)):
        for i, units in enumerate(given):
            if not same_units(units.get("units"), column.get("units")):
                raise InputError(
                    f"item {i} of the list has {column['name']} in {units['units']}, but another "
                    f"has it in {column['units']}. Convert them to the same units first."
                )


def is_named(part: Density) -> bool:
    return not all(name.startswith("dim_") for name in part.dims)


def columns_of(parts: Sequence[Density]) -> list[dict[str, str]]:
    """Return the `name` and any `units` and `calendar` of each column of a sample."""
    columns = [{"name": name} for name in next(filter(is_named, parts), parts[0]).dims]
    for part in parts:
        for column, units in zip(columns, part.domain.units):
            column.update({**units, **column})
    return columns


def described(density: Density, listings: Listings, fingerprint: int) -> dict[str, Any]:
    """Return what a run's record says of a grid or a set of boxes."""
    domain, layout = density.domain, density.domain.inputs[0][1]
    return {
        "source": domain.label,
        "shape": [span.stop - span.start for span in layout.whole],
        "chunks": list(layout.largest),
        "options": density.options,
        "fingerprint": f"{fingerprint:016x}",
        "listing": listing_digest(domain, listings),
    } | ({"crs": domain.crs} if domain.crs else {})
