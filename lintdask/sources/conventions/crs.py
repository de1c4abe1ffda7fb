"""Reference systems, in every spelling that pyproj knows."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ..description import Description
from ..source import Source, Variable
from .attributes import keyed_names, text_attribute

if TYPE_CHECKING:
    from pyproj import CRS

#: The attributes that may hold a reference system, the most exact first.
_NAMES = (
    "proj:wkt2",
    "proj:projjson",
    "proj:code",
    "proj:epsg",
    "crs_wkt",
    "spatial_ref",
    "_CRS",
    "esri_pe_string",
    "epsg_code",
    "proj4",
    "proj4text",
    "proj4_params",
    "crs",
    "epsg",
    "EPSG",
    "EPSG_code",
    "proj4string",
    "wkt",
)


class ReferenceSystem(NamedTuple):
    """What the conventions need to know of a reference system."""

    name: str
    #: Its code or else its WKT; None if pyproj cannot read it.
    text: str | None
    kind: Literal["geographic", "rotated", "other", "unknown"]
    #: For a geographic one, the unit of its angles, and how many of them make a half-turn.
    unit: str = "degree"
    half_turn: float = 180.0


def _places_an_axis(coordinate: Variable | None, description: Description) -> bool:
    return coordinate is not None and any(coordinate is meta.positions for meta in description.axes)


def grid_mapping(source: Source, description: Description) -> Mapping[str, Any]:
    """Return the attributes of the CF grid mapping of the array's own axes, or none."""
    neighbours = source.neighbours
    if neighbours is None:
        return {}
    # The attribute is one name, or in CF's extended form `mapping: x y mapping: lat lon`.
    extended = keyed_names(text_attribute(source.variable.attrs, "grid_mapping"))
    names = extended.pop("", [])
    for name, coordinates in extended.items():
        if any(_places_an_axis(neighbours.get(each), description) for each in coordinates):
            names.append(name)

    if names:
        mapping = neighbours.get(names[0])
    elif extended:
        mapping = None
    else:
        mapping = neighbours.get("spatial_ref")  # rioxarray's default name.
    return mapping.attrs if mapping else {}


def _spellings(attrs: Mapping[str, Any], names: Iterable[str]) -> Iterator[object]:
    """Yield the values of those of the attributes `names` that are set, as pyproj takes them."""
    for name in names:
        value = attrs.get(name)
        if isinstance(value, Mapping):
            if "type" in value:  # PROJJSON.
                yield value
            else:  # GDAL's `_CRS`, which holds up to three spellings.
                yield from _spellings(value, ("wkt", "projjson", "url"))
            continue
        text = text_attribute(attrs, name).strip()
        if text.isdecimal():
            yield f"EPSG:{text}"
        elif text:
            yield re.sub(r"^\+init=(?=\S+$)", "", text)  # "+init=epsg:4326" is only a code.


def _horizontal_part(system: "CRS") -> "CRS":
    """Return the system within a bound one, the first part of a compound one, or else `system`."""
    if system.is_bound:
        inner = system.source_crs
        return _horizontal_part(inner) if inner else system
    parts = system.sub_crs_list
    return _horizontal_part(parts[0]) if parts else system


def _summarise(system: "CRS") -> ReferenceSystem:
    """Return the name, the text and the kind of a system that pyproj has read."""
    # Only a code that it carries: searching the database for one can take many seconds.
    code = system.to_json_dict().get("id")
    name = system.name
    text = "{authority}:{code}".format(**code) if code else system.to_wkt()

    horizontal = _horizontal_part(system)
    # A planetocentric system is not geographic to PROJ, but its first axis is a latitude too.
    centric = any("centric latitude" in axis.name.lower() for axis in horizontal.axis_info)
    if not horizontal.is_geographic and not centric:
        return ReferenceSystem(name, text, "other")
    # To PROJ, a rotated pole is a "Derived Geographic 2D CRS".
    if "Derived" in horizontal.type_name:
        return ReferenceSystem(name, text, "rotated")

    axis = horizontal.axis_info[0]
    half_turn = math.pi / axis.unit_conversion_factor
    # The unit's size in radians is rounded, and a half-turn must come out as exactly 180 or 200.
    if abs(half_turn - round(half_turn)) < 1e-9 * half_turn:
        half_turn = float(round(half_turn))
    return ReferenceSystem(name, text, "geographic", axis.unit_name, half_turn)


def _read_with_pyproj(
    attrs: Mapping[str, Any], spellings: list[object], mapping_name: str
) -> ReferenceSystem | None:
    """Return the first spelling that pyproj can read, or else CF's parameters if it can."""
    import pyproj

    unreadable = (pyproj.exceptions.CRSError, ValueError, TypeError)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # For `+init=`, which old files are full of.
        for spelling in spellings:
            with suppress(*unreadable):
                return _summarise(pyproj.CRS.from_user_input(spelling))
        if mapping_name:
            # `from_cf` would prefer `crs_wkt` or `spatial_ref`, which have just failed.
            parameters = {name: value for name, value in attrs.items() if name not in _NAMES}
            parameters["grid_mapping_name"] = mapping_name
            with suppress(*unreadable, LookupError, AttributeError):
                return _summarise(pyproj.CRS.from_cf(parameters))
    return None


def _guess_from_text(spellings: list[object], mapping_name: str) -> ReferenceSystem:
    """Return a system that pyproj cannot read, with the kind that its first words show."""
    name = mapping_name or str(spellings[0])[:60]
    if mapping_name.startswith("rotated"):
        return ReferenceSystem(name, None, "rotated")
    named_geographic = name.startswith(("latitude_longitude", "GEOGCS", "GEOGCRS", "Geographic"))
    geographic_projjson = "'GeographicCRS'" in str(spellings)[:40]
    if named_geographic or geographic_projjson:
        return ReferenceSystem(name, None, "geographic")
    if mapping_name or name.startswith("PROJC"):  # WKT 1 has PROJCS, and WKT 2 PROJCRS.
        return ReferenceSystem(name, None, "other")
    return ReferenceSystem(name, None, "unknown")


def reference_system(attrs: Mapping[str, Any]) -> ReferenceSystem | None:
    """Return the reference system that some attributes declare, if they do."""
    spellings = list(_spellings(attrs, _NAMES))
    mapping_name = text_attribute(attrs, "grid_mapping_name").strip()
    if not spellings and not mapping_name:
        return None
    system = _read_with_pyproj(attrs, spellings, mapping_name)
    return system or _guess_from_text(spellings, mapping_name)


def declares_system(attrs: Mapping[str, Any]) -> bool:
    """Return whether any of the attributes is named like one that holds a reference system."""
    return any(name in attrs for name in (*_NAMES, "grid_mapping_name"))
