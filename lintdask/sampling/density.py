"""A density: an opened domain with the masses that are kept for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.summaries import Masses
from ..errors import InputError
from ..fields.opened import AnyDomain, Opened, columns_of
from ..ground.systems import same_system
from ..ground.units import same_units
from ..ground.values import SUMMARY
from ..options.records import GridOptions
from ..storage.locations import Location
from .index import MassIndex
from .masses import compute_masses


def forgotten(domain: Domain) -> Masses:
    """Return earlier masses of which none still holds. A pass after those reports no values."""
    return Masses(domain, (None,), np.zeros(domain.count, SUMMARY), 0)


class Density(Opened[AnyDomain]):
    """What a public `Grid` or `Boxes` wraps."""

    def __init__(self, domain: AnyDomain, options: GridOptions, notes: Sequence[str] = ()) -> None:
        super().__init__(domain, options, notes)
        #: The masses as they were last found.
        self.last_masses: Masses | None = None
        #: Whether a pass has told the user what is worth knowing of its values.
        self.is_reported = False
        self._storage_options = options.storage_options
        self.index = self.open_index(options.index)
        #: For refined boxes: their estimated `error`, and the `evaluations` that they took.
        self.refinement: dict[str, Any] = {}
        #: What was last worked out from the whole density, by what asked for it.
        self.prepared: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"prepared": {}}  # That may be as large as the grid.

    def open_index(self, path: object) -> MassIndex | None:
        """Return the mass index at a path, which is reached as the density's source is."""
        return None if path is None else MassIndex(Location.of(path, self._storage_options))

    def masses(
        self, index: object = None, needed: np.ndarray | None = None, to_draw: bool = False
    ) -> Masses:
        """Return the masses, computed anew for those `needed` chunks whose source has changed."""
        chosen = self.open_index(index) or self.index
        earlier = self.last_masses
        if earlier is None and self.is_reported:
            earlier = forgotten(self.domain)
        self.last_masses = compute_masses(self.domain, earlier, chosen, needed, to_draw)
        self.is_reported = True
        return self.last_masses


def require_matching(parts: Sequence[Opened]) -> None:
    """Refuse densities that cannot be sampled together."""
    if not parts:
        raise InputError("the list of grids or boxes is empty. Give at least one.")
    _require_same_axes(parts)
    _require_same_units(parts)
    _require_same_system(parts)


def _require_same_axes(parts: Sequence[Opened]) -> None:
    """A density without names of its own goes with any that have as many axes."""
    named = next((part for part in parts if part.is_named), parts[0])
    for i, part in enumerate(parts):
        if len(part.dims) != len(parts[0].dims):
            other = parts[0]
        elif part.is_named and part.dims != named.dims:
            other = named
        else:
            continue
        raise InputError(
            f"item {i} of the list has the axes {part.dims}, but another has {other.dims}. All "
            "must have the same axes in the same order: transpose it, or pass dims."
        )


def _require_same_units(parts: Sequence[Opened]) -> None:
    for d, column in enumerate(columns_of(parts)):
        for i, part in enumerate(parts):
            units = part.domain.units[d].get("units")
            if not same_units(units, column.get("units")):
                raise InputError(
                    f"item {i} of the list has {column['name']} in {units}, but another has it in "
                    f"{column['units']}. Convert them to the same units first."
                )


def _require_same_system(parts: Sequence[Opened]) -> None:
    systems = {i: part.domain.crs for i, part in enumerate(parts) if part.domain.crs}
    first = min(systems, default=0)
    for i, crs in systems.items():
        if i != first and not same_system(crs, systems[first]):
            raise InputError(
                f"items {first} and {i} of the list are in different reference systems, so "
                "their points cannot share columns. Reproject one, or sample them one by one."
            )
