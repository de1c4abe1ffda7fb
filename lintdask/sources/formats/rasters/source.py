"""A raster as a `Source`."""

from typing import Any

import numpy as np

from ....errors import InputError, SeveralVariablesError
from ....ground.layout import TARGET_VALUES
from ....storage.locations import Location
from ...source import Neighbours, Source, Variable
from . import bands, gdal
from .inventory import Inventory
from .reader import RasterReader
from .survey import surveyed


def _place_attributes(dataset: Any) -> dict[str, Any]:
    """Return the attributes that say where a raster lies."""
    placed_otherwise = dataset.gcps[0] or dataset.rpcs or dataset.tags(ns="GEOLOCATION")
    # rasterio gives the identity to a raster that has no transform.
    if dataset.transform.is_identity and placed_otherwise:
        return {"gcps": True}
    attrs = {
        "GeoTransform": list(dataset.transform.to_gdal()),
        "AREA_OR_POINT": dataset.tags().get("AREA_OR_POINT", "Area"),
    }
    if dataset.crs:
        attrs["crs_wkt"] = dataset.crs.to_wkt(version="WKT2_2019")
    return attrs


def _source(location: Location, dataset: Any, inventory: Inventory, variable: str | None) -> Source:
    """Return the band of an open raster that `variable` names, or else all its bands."""
    if not dataset.count:
        raise InputError(f"{location} holds no band of its own. Convert the part that you want.")
    names = [name or str(i) for i, name in enumerate(dataset.descriptions, 1)]
    band = None if variable is None else bands.choose(names, variable, location)
    if band is None and bands.differ(dataset):
        raise SeveralVariablesError(
            f"the bands of {location} are stored in different ways: {', '.join(names)}. Choose "
            f'one, as in variable="{names[0]}" (--variable {names[0]}).'
        )
    if inventory.paths.own in inventory.truncated:
        raise InputError(f"{location} is truncated. Fetch or write it again.")
    reader = RasterReader(location, dataset, inventory, band)

    indices = range(dataset.count) if band is None else [band - 1]
    warned = []
    if dataset.colorinterp[indices[0]].name == "palette":
        warned.append(
            f"The values of {location} are numbers of colours in a palette, but are read as a "
            "density."
        )
    for path, index in inventory.indexes.items():
        if index is None:
            warned.append(
                f"The tiles of {inventory.label(path)} cannot be listed, so one that cannot be "
                "opened would count as empty. Listing them takes pyogrio, from the [shapes] "
                "extra, and a local index of one layer."
            )
    unit = inventory.units.get(inventory.paths.own)
    # Smaller ones meet only a few chunks.
    if unit and inventory.depends_on_window and unit.rows * unit.columns > 2 * TARGET_VALUES:
        warned.append(
            f"{location} warps, averages or indexes files that decode only from their start, so "
            "each chunk decodes them again. Convert those: gdal_translate -co TILED=YES."
        )
    if_selected = {}
    if band is None and bands.have_misleading_names(names):
        if_selected[0] = (
            f"Some bands of {location} are described by the numbers of others, and sel goes by the "
            "description. To go by the number, give variable (--variable)."
        )
    dims = ("band", "y", "x") if band is None else ("y", "x")
    labels = Neighbours.of({"band": Variable(("band",), {}, np.array(names))})
    attrs = bands.attributes(dataset, indices[0]) | _place_attributes(dataset)
    origins = (bands.Masking(dataset, index).origin for index in indices)
    return Source(
        reader,
        Variable(dims, attrs, reader),
        labels,
        warnings=warned,
        axis_warnings=if_selected,
        masked_by=next(filter(None, origins), "nodata"),
    )


def open_file(location: Location, variable: str | None) -> Source:
    with surveyed(location) as (dataset, inventory):
        return _source(location, dataset, inventory, variable)


def is_raster(location: Location) -> bool:
    """Return whether GDAL is installed, and knows a local file as a grid of numbers."""
    try:
        with gdal.opened(location.url) as dataset:
            return dataset.driver != "XYZ"  # That is any table of three columns.
    except (ImportError, OSError):
        return False
