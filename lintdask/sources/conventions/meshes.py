"""Axes that number cells and have no length: meshes, HEALPix maps, stations and gathered points."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import auxiliary_coordinates, coordinates_along
from .counting import are_indices, only_counts
from .crs import grid_mapping
from .geographic import is_geographic

#: What a refusal calls a HEALPix map. By these words, `healpix.read` finds the refusals to lift.
HEALPIX_MAP = "a HEALPix map"


def global_grid(holders: Iterable[Mapping[str, Any]]) -> str | None:
    """Return a phrase for the first global grid that some sets of attributes declare, if any."""
    for attrs in holders:
        mapping_name = text_attribute(attrs, "grid_mapping_name").lower()
        dggs = attrs.get("dggs")
        dggs_name = text_attribute(dggs, "name") if isinstance(dggs, Mapping) else ""
        system = (dggs_name or text_attribute(attrs, "grid_name")).lower()
        pixel_type = text_attribute(attrs, "PIXTYPE").lower()
        if "healpix" in (mapping_name, system, pixel_type) or "healpix_nside" in attrs:
            return HEALPIX_MAP
        if dggs_name or system in ("h3", "s2", "rhealpix", "isea"):
            return f"a discrete global grid ({system})"
        grib_type = text_attribute(attrs, "GRIB_gridType")
        if mapping_name == "reduced_gaussian" or grib_type.startswith("reduced"):
            return "a reduced Gaussian grid"
    return None


def _linked_attrs(source: Source, attribute: str) -> Mapping[str, Any]:
    """Return the attributes of the variable that one of the array's attributes names."""
    name = text_attribute(source.variable.attrs, attribute)
    found = source.neighbours.get(name) if source.neighbours else None
    return found.attrs if found else {}


def _linked_role(source: Source, attribute: str) -> str:
    """Return the `cf_role` of the variable that one of the array's attributes names."""
    return text_attribute(_linked_attrs(source, attribute), "cf_role")


def _kind_of_array(source: Source, description: Description) -> str | None:
    """Return a phrase for what the array's metadata says that it is, if that is no lattice."""
    attrs = source.variable.attrs
    group = source.groups[0].attrs if source.groups else {}
    coordinates = auxiliary_coordinates(source).values()
    # xarray carries a grid mapping as a scalar coordinate.
    scalars = [each.attrs for each in coordinates if each and each.data.size == 1]
    if system := global_grid([attrs, grid_mapping(source, description), *scalars, group]):
        return system

    if "mesh" in attrs and ("location" in attrs or _linked_role(source, "mesh") == "mesh_topology"):
        return f"an unstructured mesh (UGRID's {text_attribute(attrs, 'mesh')})"
    if "location_index_set" in attrs or text_attribute(attrs, "CDI_grid_type") == "unstructured":
        return "an unstructured mesh"

    feature = text_attribute(group, "featureType")
    discrete = feature.lower().startswith(("point", "timeseries", "trajectory", "profile"))
    if discrete and all(meta.positions is None for meta in description.axes):
        return f"a set of CF features ({feature})"
    if "geometry" in attrs and "geometry_type" in _linked_attrs(source, "geometry"):
        return "a set of geometries"
    return None


def _kind_of_axis(meta: AxisMetadata, along: Mapping[str, Variable]) -> str | None:
    """Return a phrase for what an axis numbers, if the coordinates `along` it show any such."""
    if "compress" in meta.attrs:
        return f"compressed by gathering from {text_attribute(meta.attrs, 'compress')}"
    if system := global_grid([meta.attrs, *(each.attrs for each in along.values())]):
        return system
    places = [name for name, each in along.items() if is_geographic(name, each.attrs)]
    if len(places) > 1 and only_counts(meta) and not meta.is_time and are_indices(meta):
        return f"a list of places ({', '.join(places)}), as an unstructured grid is"
    return None


def _warn_of_unapplied(source: Source, description: Description, numbering: list[int]) -> None:
    """Warn of conventions that would place the axes that are only `numbering` their cells."""
    attrs = source.variable.attrs
    unapplied = {}
    if "coordinate_interpolation" in attrs:
        unapplied["coordinate_interpolation"] = "subsampled coordinates"
    if "grid" in attrs and _linked_role(source, "grid") == "grid_topology":
        unapplied["grid"] = "an SGRID topology"
    if not numbering:
        return
    for name, what in unapplied.items():
        text = (
            f"The array is placed by {what} (the attribute {name}), which is not applied, so "
            f"points come in the indices of its axes. {REGRID}"
        )
        description.caveats.append(Caveat(text, numbering, ["coords"]))


def read(source: Source, description: Description) -> None:
    """Refuse the axes that number the cells of something other than a lattice."""
    axes = description.axes
    auxiliary = auxiliary_coordinates(source)
    array_kind = _kind_of_array(source, description)
    # A grid that was interpolated from a mesh often keeps the mesh's attributes.
    on_a_map = {"x", "y"} <= {meta.direction for meta in axes if not only_counts(meta)}
    numbering = [
        d
        for d, meta in enumerate(axes)
        if only_counts(meta) and not meta.is_time and not meta.is_channel
    ]
    for d, meta in enumerate(axes):
        kind = _kind_of_axis(meta, coordinates_along(auxiliary, meta.name))
        if kind is None and d in numbering and not on_a_map:
            kind = array_kind
        if kind is not None:
            meta.refusal = (
                f"{meta.name} numbers the cells of something that is not supported: it is {kind}. "
                f"{REGRID}"
            )
    _warn_of_unapplied(source, description, numbering)
