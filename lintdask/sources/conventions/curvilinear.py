"""Axes whose true places are in other variables: curvilinear grids, and parametric levels."""

import re
from collections.abc import Collection, Mapping

from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import auxiliary_coordinates, map_direction
from .counting import holds_indices, only_counts
from .geographic import in_own_group, is_geographic
from .lines import line_of
from .repeated import straighten

#: Beside an axis's own angles, those that vary across it by less than this are not spoken of.
_NEGLIGIBLE_DEGREES = 1e-3


def _varies_across(meta: AxisMetadata, other: Variable) -> bool:
    """Return whether latitudes or longitudes vary across the axis that stands for them."""
    if map_direction(other.attrs) != meta.direction:
        return False
    line = line_of(other, _NEGLIGIBLE_DEGREES)
    return line is None or (line.dim != meta.name and not line.matches(line.numbers[:1]))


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
    in_indices = holds_indices(meta)
    if curved and (only_counts(meta) or in_indices):
        meta.refusal = (
            "this is a curvilinear grid, which is not supported: the coordinates "
            f"{' and '.join(curved)} vary along more than one axis. {REGRID}"
        )
    elif meta.positions is None or (in_indices and len(in_last_two) > 1):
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


def _read_unlisted(
    source: Source, description: Description, lost: list[str], straight: Collection[int]
) -> None:
    """Warn of latitudes that seem to be this array's, though they cannot be tied to it.

    `lost` are those that the attributes name, but that are not there. The `straight` axes are known
    not to be curvilinear.
    """
    counting = {
        meta.name: d
        for d, meta in enumerate(description.axes)
        if only_counts(meta) and not meta.is_time and d not in straight
    }
    if len(counting) < 2 or not source.variable.dims:
        return
    unused = lost + [
        name
        for name, other in in_own_group(source).items()
        if len(counting.keys() & set(other.dims or ())) > 1
    ]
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
    straight = straighten(source, description, present)
    for d in range(len(description.axes)):
        if d not in straight:
            _read_axis(description, d, present)
        _read_levels(description, d)
    lost = [name for name in listed if name not in present and is_geographic(name, {})]
    _read_unlisted(source, description, lost, straight)
