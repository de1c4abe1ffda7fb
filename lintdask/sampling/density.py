"""A density as the layers below the public one know it: a domain, and the masses kept for it."""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..domains.base import Bounds, Domain
from ..errors import InputError, TargetError
from ..options.records import GridOptions, SampleOptions
from ..storage.locations import Location, overlap
from .chunk_tasks import Loads, map_chunks
from .index import MassIndex
from .masses import Masses, compute_masses, list_inputs

_Domain = TypeVar("_Domain", bound=Domain, covariant=True)


def _extremes(domain: Domain, loads: Loads) -> list[np.ndarray]:
    return [domain.load(chunk, supplied).extremes() for chunk, supplied in loads]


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

    @property
    def dims(self) -> tuple[str, ...]:
        return self.domain.dims

    @cached_property
    def bounds(self) -> Bounds:
        domain = self.domain
        if domain.bounds is not None:
            return domain.bounds
        every, found = np.arange(domain.count), list[np.ndarray]()
        map_chunks(
            "bounds",
            domain,
            list_inputs(domain),
            every,
            _extremes,
            lambda _, some: found.extend(some),
        )
        ends = np.concatenate(found)
        return tuple(zip(ends.min(axis=0).tolist(), ends.max(axis=0).tolist()))

    def open_index(self, path: object) -> MassIndex | None:
        return None if path is None else MassIndex(Location.of(path, self._storage_options))

    def masses(self, index: object = None) -> Masses:
        """Return the masses, computed anew for those chunks whose source has changed."""
        chosen = self.open_index(index) or self.index
        self.last_masses = compute_masses(self.domain, self.last_masses, chosen)
        return self.last_masses


def masses_when_needed(
    parts: Sequence[Density], index: object = None
) -> Callable[[], list[Masses]]:
    """Return a function that finds the parts' masses when first called, and then repeats them."""
    return functools.cache(lambda: [part.masses(index) for part in parts])


def require_drawable(parts: Sequence[Density], options: SampleOptions) -> None:
    """Refuse options that do not suit the parts, as far as shows without reading any values."""
    for part in parts if options.dtype == "float32" else ():
        part.domain.require_float32()


def require_apart(target: Location, domains: Sequence[Domain]) -> None:
    """Refuse a target that is an input, holds one, or lies inside one."""
    for path in (path for each in domains for reader, _ in each.inputs for path in reader.paths):
        if overlap(str(target), path):
            raise TargetError(f"the target {target} overlaps the input {path}. Choose another.")


def require_matching(parts: Sequence[Density]) -> None:
    """Refuse densities that cannot be sampled together."""
    if not parts:
        raise InputError("the list of grids or boxes is empty. Give at least one.")
    named = [part.dims for part in parts if _is_named(part)]
    for i, part in enumerate(parts):
        if len(part.dims) != len(parts[0].dims) or (_is_named(part) and part.dims != named[0]):
            other = named[0] if len(part.dims) == len(parts[0].dims) else parts[0].dims
            raise InputError(
                f"item {i} of the list has the axes {part.dims}, but another has {other}. All "
                "must have the same axes in the same order: transpose it, or pass dims."
            )
    _require_same_units(parts)


def _require_same_units(parts: Sequence[Density]) -> None:
    for column, *given in zip(columns_of(parts), *(part.domain.units for part in parts)):
        for i, units in enumerate(given):
            # Degrees north and east have many spellings.
            if units.get("units", column.get("units")) != column.get("units") and not all(
                text.startswith("deg") for text in (units["units"], column["units"])
            ):
                raise InputError(
                    f"item {i} of the list has {column['name']} in {units['units']}, but another "
                    f"has it in {column['units']}. Convert them to the same units first."
                )


def _is_named(part: Density) -> bool:
    return not all(name.startswith("dim_") for name in part.dims)


def columns_of(parts: Sequence[Density]) -> list[dict[str, str]]:
    """Return the `name` and any `units` and `calendar` of each column of a sample."""
    columns = [{"name": name} for name in next(filter(_is_named, parts), parts[0]).dims]
    for part in parts:
        for column, units in zip(columns, part.domain.units):
            column.update({**units, **column})
    return columns
