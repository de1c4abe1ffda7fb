import warnings
import zipfile

import geopandas
import numpy as np
import shapely
import xarray as xr

import lintdask as ld
from lintdask.options.records import CatalogueOptions
from lintdask.sources.regions.registry import open_region

FRAME = shapely.box(0, 0, 30, 30).difference(shapely.box(10, 10, 20, 20))
ISLANDS = shapely.MultiPolygon([shapely.box(50, 0, 60, 10), shapely.box(40, -20, 45, -10)])
BOTH = FRAME.union(ISLANDS)


def opened(keep):
    return open_region(CatalogueOptions.checked({"keep": keep}).keep)


def region(keep, turn=360):
    return opened(keep).settled(turn).geometry


def write(path, geometries=(FRAME, ISLANDS), crs=4326, **options):
    names = [f"région {i}" for i in range(len(geometries))]
    frame = geopandas.GeoDataFrame({"name": names}, geometry=list(geometries), crs=crs)
    with warnings.catch_warnings(action="ignore"):
        if path.suffix == ".parquet":
            frame.to_parquet(path, **options)
        elif path.suffix == ".fgb":  # An index would reorder the features.
            frame.to_file(path, SPATIAL_INDEX="NO", **options)
        else:
            frame.to_file(path, **options)
    return path


def zipped(path, folder, inside="", litter=()):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, f"{inside}{file.relative_to(folder)}")
        for name in litter:
            archive.writestr(name, b"\0\5\x16\7")
    return path


def world():
    lat = ("lat", np.linspace(-90, 90, 19), {"units": "degrees_north"})
    lon = ("lon", np.linspace(-180, 180, 37), {"units": "degrees_east"})
    return ld.open_grid(xr.DataArray(np.ones((19, 37)), {"lat": lat, "lon": lon}, ["lat", "lon"]))


def drawn(keep, n=300):
    """The longitudes and latitudes of points on a map of the world."""
    lat, lon = ld.sample(world(), n, seed=1, keep=keep).compute().T
    return lon, lat
