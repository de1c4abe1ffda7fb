"""Axes that number cells and have no length: meshes, HEALPix maps, stations and gathered points."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import auxiliary_coordinates
from .crs import grid_mapping
from .curvilinear import are_indices, is_geographic, only_counts


def global_grid(holders: Iterable[Mapping[str, Any]]) -> str | None:
    """Return the name of the system of cells that some attributes declare, if they do."""
    for attrs in holders:
        named = text_attribute(attrs, "grid_mapping_name").lower()
        dggs = attrs.get("dggs")
        other = text_attribute(dggs, "name") if isinstance(dggs, Mapping) else ""
        system = (other or text_attribute(attrs, "grid_name")).lower()
        if (
            "healpix" in (named, system, text_attribute(attrs, "PIXTYPE").lower())
            or "healpix_nside" in attrs
        ):
            return "a HEALPix map"
        if other or system in ("h3", "s2", "rhealpix", "isea"):
            return f"a discrete global grid ({system})"
        if named == "reduced_gaussian" or text_attribute(attrs, "GRIB_gridType").startswith(
            "reduced"
        ):
            return "a reduced Gaussian grid"
    return None


def _whole_array(source: Source, description: Description) -> str | None:
    attrs = source.variable.attrs
    groups = [group.attrs for group in source.groups[:1]]
    scalars = [v.attrs for v in auxiliary_coordinates(source).values() if v and v.data.size == 1]
    if system := global_grid([attrs, grid_mapping(source, description), *scalars, *groups]):
        return system
    if "mesh" in attrs and ("location" in attrs or _role(source, "mesh") == "mesh_topology"):
        return f"an unstructured mesh (UGRID's {text_attribute(attrs, 'mesh')})"
    if "location_index_set" in attrs or text_attribute(attrs, "CDI_grid_type") == "unstructured":
        return "an unstructured mesh"
    feature = text_attribute(groups[0], "featureType") if groups else ""
    if feature.lower().startswith(("point", "timeseries", "trajectory", "profile")) and all(
        m.positions is None for m in description.axes
    ):
        return f"a set of CF features ({feature})"
    if "geometry" in attrs and "geometry_type" in _named(source, "geometry"):
        return "a set of geometries"
    return None


def _named(source: Source, attribute: str) -> Mapping[str, Any]:
    name = text_attribute(source.variable.attrs, attribute)
    found = source.neighbours.get(name) if source.neighbours else None
    return found.attrs if found else {}


def _role(source: Source, attribute: str) -> str:
    return text_attribute(_named(source, attribute), "cf_role")


def _one_axis(meta: AxisMetadata, along: Mapping[str, Variable]) -> str | None:
    if "compress" in meta.attrs:
        return f"compressed by gathering from {text_attribute(meta.attrs, 'compress')}"
    if system := global_grid([meta.attrs, *(each.attrs for each in along.values())]):
        return system
    places = [name for name, each in along.items() if is_geographic(name, each.attrs)]
    if len(places) > 1 and only_counts(meta) and not meta.is_time and are_indices(meta):
        return f"a list of places ({', '.join(places)}), as an unstructured grid is"
    return None


def read(source: Source, description: Description) -> None:
    attrs, axes = source.variable.attrs, description.axes
    auxiliary = auxiliary_coordinates(source)
    whole = _whole_array(source, description)
    # A grid that was interpolated from a mesh often keeps the mesh's attributes.
    on_a_map = {"x", "y"} <= {meta.direction for meta in axes if not only_counts(meta)}
    cells = [meta for meta in axes if only_counts(meta) and not (meta.is_time or meta.is_channel)]
    for meta in axes:
        along = {n: each for n, each in auxiliary.items() if each and each.dims == (meta.name,)}
        numbered = any(meta is each for each in cells) and not on_a_map
        if kind := _one_axis(meta, along) or (whole if numbered else None):
            meta.refusal = (
                f"{meta.name} numbers the cells of something that is not supported: it is {kind}. "
                f"{REGRID}"
            )
    for name, what in (
        ("coordinate_interpolation", "subsampled coordinates"),
        ("grid", "an SGRID topology"),
    ):
        if name in attrs and (name != "grid" or _role(source, name) == "grid_topology"):
            text = (
                f"The array is placed by {what} (the attribute {name}), which is not applied, so "
                f"points come in the indices of its axes. {REGRID}"
            )
            counted = [d for d, meta in enumerate(axes) if any(meta is each for each in cells)]
            description.caveats += [Caveat(text, counted, ["coords"])] if counted else []
