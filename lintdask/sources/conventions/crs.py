"""Reference systems, in every spelling that pyproj knows."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ..description import Description
from ..source import Source
from .attributes import keyed_names, text_attribute

if TYPE_CHECKING:
    from pyproj import CRS

#: The attributes that may hold one, the most exact first.
_NAMES = (
    *("proj:wkt2", "proj:projjson", "proj:code", "proj:epsg", "crs_wkt", "spatial_ref", "_CRS"),
    *("esri_pe_string", "epsg_code", "proj4", "proj4text", "proj4_params", "crs"),
    *("epsg", "EPSG", "EPSG_code", "proj4string", "wkt"),
)


class ReferenceSystem(NamedTuple):
    name: str
    #: Its code or else its WKT; None if pyproj cannot read it.
    text: str | None
    kind: Literal["geographic", "rotated", "other", "unknown"]
    #: For a geographic one, the unit of its angles, and how many of them make a half-turn.
    unit: str = "degree"
    half_turn: float = 180.0


def grid_mapping(source: Source, description: Description) -> Mapping[str, Any]:
    """Return the attributes of the CF grid mapping in which the array's own axes are."""
    keyed = keyed_names(text_attribute(source.variable.attrs, "grid_mapping"))
    if source.neighbours is None:
        return {}
    names = keyed.pop("", [])[:1]
    for name, coordinates in keyed.items():
        found = filter(None, map(source.neighbours.get, coordinates))
        if any(each is meta.positions for each in found for meta in description.axes):
            names.append(name)
    mapping = source.neighbours.get(names[0] if names else "" if keyed else "spatial_ref")
    return mapping.attrs if mapping else {}


def _spellings(attrs: Mapping[str, Any], names: Iterable[str]) -> Iterator[object]:
    for name in (name for name in names if attrs.get(name) is not None):
        value = attrs[name]
        if isinstance(value, Mapping):  # GDAL's `_CRS` holds up to three; PROJJSON is one.
            yield from [value] if "type" in value else _spellings(value, ("wkt", "projjson", "url"))
        elif text := text_attribute(attrs, name).strip():
            yield f"EPSG:{text}" if text.isdecimal() else re.sub(r"^\+init=(?=\S+$)", "", text)


def _understood(system: "CRS") -> ReferenceSystem:
    # Only a code that it carries: searching the database for one can take many seconds.
    code = system.to_json_dict().get("id")
    name, text = system.name, "{authority}:{code}".format(**code) if code else system.to_wkt()
    while inner := (
        system.source_crs if system.is_bound else next(iter(system.sub_crs_list), None)
    ):
        system = inner
    # A planetocentric system is not geographic to PROJ, but its first axis is a latitude too.
    centric = any("centric latitude" in axis.name.lower() for axis in system.axis_info)
    if not system.is_geographic and not centric:
        return ReferenceSystem(name, text, "other")
    if "Derived" in system.type_name:
        return ReferenceSystem(name, text, "rotated")
    axis = system.axis_info[0]
    half_turn = math.pi / axis.unit_conversion_factor
    whole = abs(half_turn - round(half_turn)) < 1e-9 * half_turn
    return ReferenceSystem(
        name, text, "geographic", axis.unit_name, float(round(half_turn)) if whole else half_turn
    )


def reference_system(attrs: Mapping[str, Any]) -> ReferenceSystem | None:
    """Return the reference system that some attributes declare, if they do."""
    spellings = list(_spellings(attrs, _NAMES))
    mapping = text_attribute(attrs, "grid_mapping_name").strip()
    if not spellings and not mapping:
        return None
    import pyproj

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # For `+init=`, which old files are full of.
        for spelling in spellings:
            with suppress(pyproj.exceptions.CRSError, ValueError, TypeError):
                return _understood(pyproj.CRS.from_user_input(spelling))
        parameters = {k: v for k, v in attrs.items() if k not in _NAMES}
        with suppress(
            pyproj.exceptions.CRSError, LookupError, ValueError, TypeError, AttributeError
        ):
            if mapping:
                return _understood(pyproj.CRS.from_cf({**parameters, "grid_mapping_name": mapping}))
    # Even a damaged system may say which kind it is.
    name = mapping or str(spellings[0])[:60]
    if mapping.startswith("rotated"):
        return ReferenceSystem(name, None, "rotated")
    if (
        name.startswith(("latitude_longitude", "GEOGCS", "GEOGCRS", "Geographic"))
        or "'GeographicCRS'" in str(spellings)[:40]
    ):
        return ReferenceSystem(name, None, "geographic")
    return ReferenceSystem(
        name, None, "other" if mapping or name.startswith("PROJC") else "unknown"
    )


def declares_system(attrs: Mapping[str, Any]) -> bool:
    return any(name in attrs for name in (*_NAMES, "grid_mapping_name"))
