"""Axes whose true places are in other variables: curvilinear grids, and parametric levels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Neighbours, Source, Variable
from .attributes import text_attribute
from .cf import auxiliary_coordinates, map_direction

#: Names that models give to latitudes and longitudes, such as nav_lat, xlong, lon_rho and gphit.
_GEOGRAPHIC = re.compile(r"(\w+_|x|[tuv]|geo)?(lat|long?)(itude)?(_\w+)?|g(lam|phi)[tuvf]")
#: Ways of writing that a coordinate has no units. The first is the empty text.
_NO_UNITS = re.compile(
    r"|1|-|none|n/?a|index|indices|counts?|unitless|(non-?)?dimension(al|less)"
    r"|(grid[_ ]?)?(points?|cells?|index)|pixels?"
)
#: Standard names of coordinates that are places, even if they lack units.
_PLACED = re.compile(
    r"projection_[xy]\w*coordinate|(grid_)?(latitude|longitude)|depth|height|altitude|time"
)


def is_geographic(name: str, attrs: Mapping[str, Any]) -> bool:
    """Return whether a variable seems to be a latitude or a longitude, if only by its name."""
    if map_direction(attrs):
        return True
    unit = text_attribute(attrs, "units")
    may_be_angle = not unit or unit.lower().startswith("deg") or units.half_turn(unit)
    called = text_attribute(attrs, "standard_name") or name.rpartition("/")[2].lower()
    return bool(may_be_angle and _GEOGRAPHIC.fullmatch(called))


def are_indices(meta: AxisMetadata) -> bool:
    """Return whether an axis has no coordinates, or they begin as consecutive whole numbers."""
    if not isinstance(meta.positions, Variable):
        return meta.positions is None
    first = np.asarray(meta.positions.data[:64])
    if first.dtype.kind not in "iuf":
        return False
    return bool((first % 1 == 0).all() and (np.diff(first) == 1).all())


def only_counts(meta: AxisMetadata) -> bool:
    """Return whether an axis only numbers its values: nothing marks its coordinates as places."""
    if isinstance(meta.positions, EvenSpacing):  # It comes from a transform.
        return False
    unitless = _NO_UNITS.fullmatch((meta.units or "").strip().lower())
    named_as_place = _PLACED.fullmatch(text_attribute(meta.attrs, "standard_name"))
    return bool(unitless and not named_as_place)


def _varies_across(meta: AxisMetadata, other: Variable) -> bool:
    """Return whether 2-D latitudes or longitudes vary across the axis that stands for them."""
    if other.data.ndim != 2 or map_direction(other.attrs) != meta.direction:
        return False
    along = (other.dims or ()).index(meta.name)
    width = other.data.shape[1 - along]
    lines = []
    for i in (0, width // 4, width // 2, -1):
        index = (slice(None), i) if along == 0 else (i,)
        lines.append(np.asarray(other.data[index], np.float64))
    # Longitudes that differ by 360 are the same.
    differences = (np.diff(lines, axis=0) + 180) % 360 - 180
    return bool((np.abs(differences) > 1e-3).any())


def _spanning(auxiliary: Mapping[str, Variable], dim: str) -> dict[str, Variable]:
    """Return the numeric coordinates that vary along the axis `dim` and along others too."""
    return {
        name: each
        for name, each in auxiliary.items()
        if each.data.ndim > 1 and dim in (each.dims or ()) and each.data.dtype.kind in "iuf"
    }


def _read_axis(description: Description, d: int, auxiliary: Mapping[str, Variable]) -> None:
    """Refuse axis `d`, or warn of it, if its places are in coordinates of several dimensions."""
    meta = description.axes[d]
    spanning = _spanning(auxiliary, meta.name)
    geographic = [name for name, each in spanning.items() if is_geographic(name, each.attrs)]
    in_last_two = [name for name, each in spanning.items() if meta.name in (each.dims or ())[-2:]]
    if not spanning or (meta.is_time and not in_last_two):
        return

    curved = geographic
    if not curved and meta.positions is None:
        curved = in_last_two
    holds_indices = not units.is_physical(meta.units) and not meta.is_time and are_indices(meta)
    if curved and (only_counts(meta) or holds_indices):
        meta.refusal = (
            "this is a curvilinear grid, which is not supported: the coordinates "
            f"{' and '.join(curved)} vary along more than one axis. {REGRID}"
        )
    elif meta.positions is None or (holds_indices and len(in_last_two) > 1):
        text = (
            f"The coordinates {' and '.join(spanning)} vary along several axes, so they are not "
            f"used, and points come in indices. {REGRID}"
        )
        description.caveats.append(Caveat(text, [d], ["coords"]))
    elif units.half_turn(meta.units) and geographic:
        text = (
            f"This is a curvilinear grid: {' and '.join(geographic)} give its true places, but "
            f"points come in the nominal coordinates of its axes. {REGRID}"
        )

        # The 2-D coordinates may only repeat the axis's own, and then nothing is lost.
        def is_curved(_: object) -> bool:
            return any(_varies_across(meta, spanning[name]) for name in geographic)

        description.caveats.append(Caveat(text, [d], ["coords"], test=is_curved))


def _read_levels(description: Description, d: int) -> None:
    """Warn if axis `d` is a parametric vertical coordinate, such as sigma."""
    meta = description.axes[d]
    name = text_attribute(meta.attrs, "standard_name")
    if "ln_pressure" in name:  # The logarithm of pressure is the same everywhere.
        return
    parametric = re.fullmatch(r"(ocean|atmosphere)_\w+_coordinate(_g[12])?", name)
    if parametric or "formula_terms" in meta.attrs:
        text = (
            f"{meta.name} is a parametric vertical coordinate ({name or 'it has formula_terms'}): "
            "the height and thickness of its levels vary from place to place, which is not "
            f"applied. Points follow the values per unit of {meta.name}. Interpolate to fixed "
            f'levels, or say that this is meant with measure={{"{meta.name}": "linear"}}.'
        )
        description.caveats.append(Caveat(text, [d], ["coords", "measure", "quantity"]))


def _geographic_neighbours(neighbours: Neighbours, dims: set[str]) -> list[str]:
    """Return the latitudes and longitudes in the group that vary along two or more of `dims`."""
    found = []
    for name in neighbours.names():
        # Going by the name first saves opening every array of the group.
        if not is_geographic(name, {}):
            continue
        other = neighbours.get(name)
        if other is None or not is_geographic(name, other.attrs):
            continue
        if len(dims.intersection(other.dims or ())) > 1:
            found.append(name)
    return found


def _read_unlisted(source: Source, description: Description, lost: list[str]) -> None:
    """Warn of latitudes that seem to be this array's, though they cannot be tied to it.

    `lost` are those that the attributes name, but that are not there.
    """
    assert source.neighbours is not None
    counting = {
        meta.name: d
        for d, meta in enumerate(description.axes)
        if only_counts(meta) and not meta.is_time
    }
    if len(counting) < 2 or not source.variable.dims:
        return
    unused = lost + _geographic_neighbours(source.neighbours, set(counting))
    if unused:
        text = (
            f"This seems to be a curvilinear grid with the coordinates {' and '.join(unused)}. "
            f"They are not used, so points come in the indices of its axes. {REGRID}"
        )
        description.caveats.append(Caveat(text, list(counting.values())[-2:], ["coords"]))


def read(source: Source, description: Description) -> None:
    """Refuse, or warn of, the axes whose true places are in other variables."""
    if source.neighbours is None:
        return
    listed = auxiliary_coordinates(source)
    present = {name: each for name, each in listed.items() if each}
    for d in range(len(description.axes)):
        _read_axis(description, d, present)
        _read_levels(description, d)
    lost = [name for name in listed if name not in present and is_geographic(name, {})]
    _read_unlisted(source, description, lost)
