"""What grids and boxes have in common: a domain, and the masses that are kept on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..errors import InputError, InputTypeError
from ..locations import Location
from ..options import recordable
from ..sampling.index import MassIndex
from ..sampling.survey import Survey, absolute, relative_masses, survey

_UNRECORDED = ("storage_options", "index")


class Density(ABC):
    """Something that points can be drawn from."""

    def __init__(self, domain: Domain, options: Mapping[str, Any]) -> None:
        self._domain = domain
        self._kept: Survey | None = None
        self._storage_options = options.get("storage_options")
        self._index = self._open_index(options.get("index"))
        self._options = {k: recordable(v) for k, v in options.items() if k not in _UNRECORDED}

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes, which are the columns of a sample."""
        return self._domain.dims

    @property
    @abstractmethod
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The lowest and the highest coordinate on each axis."""

    def _units(self) -> list[dict[str, str]]:
        """Return the `units` and `calendar` of each axis, where they are known."""
        return [{} for _ in self.dims]

    def _open_index(self, path: Any) -> MassIndex | None:
        return None if path is None else MassIndex(Location.of(path, self._storage_options))

    def _survey(self, index: Any = None) -> Survey:
        """Return the masses, computed anew for those chunks whose source has changed."""
        self._kept = survey(self._domain, self._kept, self._open_index(index) or self._index)
        return self._kept

    def total_mass(self) -> float:
        """Return the integral of the density over the domain."""
        masses, log_unit = relative_masses([self._survey()])
        return float(absolute(math.fsum(masses), log_unit))

    def chunk_masses(self) -> np.ndarray:
        """Return each chunk's share of the total mass, with one dimension for each chunked axis.

        A cell between chunks is shared among those that hold its corners.
        """
        return np.array(absolute(*relative_masses([self._survey()])))


def parts_of(source: Any) -> list[Density]:
    """Return the densities in `source`, which is one or a list of them with matching axes."""
    parts = list(source) if isinstance(source, list | tuple) else [source]
    for part in parts:
        if not isinstance(part, Density):
            raise InputTypeError(
                f"expected a Grid, Boxes or a list of them, but got a {type(part).__name__}. "
                "Wrap an array in Grid, or pass a path to open_grid."
            )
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
    return parts


def _require_same_units(parts: Sequence[Density]) -> None:
    for column, *given in zip(columns_of(parts), *(part._units() for part in parts)):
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
        for column, units in zip(columns, part._units()):
            column.update({**units, **column})
    return columns
