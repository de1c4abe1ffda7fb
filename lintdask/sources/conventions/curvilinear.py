"""Axes whose true places are in other variables: curvilinear grids, and parametric levels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import auxiliary_coordinates, map_direction

_GEOGRAPHIC = re.compile(r"(\w+_|x|[tuv]|geo)?(lat|long?)(itude)?(_\w+)?|g(lam|phi)[tuvf]")
_NO_UNITS = re.compile(
    r"|1|-|none|n/?a|index|indices|counts?|unitless|(non-?)?dimension(al|less)|(grid[_ "
    r"]?)?(points?|cells?|index)|pixels?"
)
_PLACED = re.compile(
    r"projection_[xy]\w*coordinate|(grid_)?(latitude|longitude)|depth|height|altitude|time"
)


def is_geographic(name: str, attrs: Mapping[str, Any]) -> bool:
    named = text_attribute(attrs, "standard_name") or name.rpartition("/")[2].lower()
    unit = text_attribute(attrs, "units")
    angular = not unit or unit.lower().startswith("deg") or units.half_turn(unit)
    return bool(map_direction(attrs) or (angular and _GEOGRAPHIC.fullmatch(named)))


def are_indices(meta: AxisMetadata) -> bool:
    """Return whether an axis's coordinates, if it has any, are consecutive whole numbers."""
    if not isinstance(meta.positions, Variable):
        return meta.positions is None
    first = np.asarray(meta.positions.data[:64])
    return first.dtype.kind in "iuf" and bool(
        (first % 1 == 0).all() and (np.diff(first) == 1).all()
    )


def only_counts(meta: AxisMetadata) -> bool:
    """Return whether nothing says that an axis's own coordinates are places."""
    unitless = _NO_UNITS.fullmatch((meta.units or "").strip().lower())
    named = _PLACED.fullmatch(text_attribute(meta.attrs, "standard_name"))
    return bool(unitless and not named) and not isinstance(meta.positions, EvenSpacing)


def _departs(meta: AxisMetadata, other: Variable) -> bool:
    """Return whether 2-D latitudes or longitudes vary across the axis that stands for them."""
    if other.data.ndim != 2 or map_direction(other.attrs) != meta.direction:
        return False
    along = (other.dims or ()).index(meta.name)
    lines = [
        np.asarray(other.data[(slice(None), i) if along == 0 else (i,)], np.float64)
        for i in (0, other.data.shape[1 - along] // 4, other.data.shape[1 - along] // 2, -1)
    ]
    return bool((np.abs((np.diff(lines, axis=0) + 180) % 360 - 180) > 1e-3).any())


def _read_axis(description: Description, d: int, auxiliary: Mapping[str, Variable]) -> None:
    meta = description.axes[d]
    over = {
        n: v
        for n, v in auxiliary.items()
        if v.data.ndim > 1 and meta.name in (v.dims or ()) and v.data.dtype.kind in "iuf"
    }
    geographic = [name for name, other in over.items() if is_geographic(name, other.attrs)]
    outermost = [name for name, other in over.items() if meta.name in (other.dims or ())[-2:]]
    if meta.is_time and not outermost:
        return
    curved = geographic or outermost * (meta.positions is None)
    unitless = (
        not units.is_physical(meta.units) and not meta.is_time and bool(over) and are_indices(meta)
    )
    if curved and (only_counts(meta) or unitless):
        meta.refusal = (
            f"this is a curvilinear grid, which is not supported: the coordinates "
            f"{' and '.join(curved)} vary along more than one axis. {REGRID}"
        )
    elif over and (meta.positions is None or (unitless and len(outermost) > 1)):
        text = (
            f"The coordinates {' and '.join(over)} vary along several axes, so they are not used, "
            f"and points come in indices. {REGRID}"
        )
        description.caveats.append(Caveat(text, [d], ["coords"]))
    elif units.half_turn(meta.units) and geographic:
        text = (
            f"This is a curvilinear grid: {' and '.join(geographic)} give its true places, but "
            f"points come in the nominal coordinates of its axes. {REGRID}"
        )
        description.caveats.append(
            Caveat(
                text,
                [d],
                ["coords"],
                test=lambda _: any(_departs(meta, over[n]) for n in geographic),
            )
        )


def _read_levels(description: Description, d: int) -> None:
    meta = description.axes[d]
    name = text_attribute(meta.attrs, "standard_name")
    parametric = re.fullmatch(r"(ocean|atmosphere)_\w+_coordinate(_g[12])?", name)
    # The logarithm of pressure is the same everywhere.
    if (parametric or "formula_terms" in meta.attrs) and "ln_pressure" not in name:
        text = (
            f"{meta.name} is a parametric vertical coordinate ({name or 'it has formula_terms'}): "
            "the height and thickness of its levels vary from place to place, which is not "
            f"applied. Points follow the values per unit of {meta.name}. Interpolate to fixed "
            f'levels, or say that this is meant with measure={{"{meta.name}": "linear"}}.'
        )
        description.caveats.append(Caveat(text, [d], ["coords", "measure", "quantity"]))


def _read_unlisted(source: Source, description: Description, lost: list[str]) -> None:
    """Warn of latitudes that seem to be this array's, though they cannot be tied to it."""
    assert source.neighbours is not None
    counting = {
        meta.name: d
        for d, meta in enumerate(description.axes)
        if only_counts(meta) and not meta.is_time
    }
    if len(counting) < 2 or not source.variable.dims:
        return
    for name in filter(lambda name: is_geographic(name, {}), source.neighbours.names()):
        other = source.neighbours.get(name)
        if (
            other
            and is_geographic(name, other.attrs)
            and len(set(other.dims or ()) & set(counting)) > 1
        ):
            lost.append(name)
    if lost:
        text = (
            f"This seems to be a curvilinear grid with the coordinates {' and '.join(lost)}. They "
            f"are not used, so points come in the indices of its axes. {REGRID}"
        )
        description.caveats.append(Caveat(text, list(counting.values())[-2:], ["coords"]))


def read(source: Source, description: Description) -> None:
    if source.neighbours is None:
        return
    listed = auxiliary_coordinates(source)
    for d in range(len(description.axes)):
        _read_axis(description, d, {name: each for name, each in listed.items() if each})
        _read_levels(description, d)
    lost = [name for name, each in listed.items() if each is None and is_geographic(name, {})]
    _read_unlisted(source, description, lost)
