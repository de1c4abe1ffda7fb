"""Runs whose fields and masks the second release laid otherwise than they are laid now.

That release wrote `fixtures/format-2/relaid.zip` from these: each finished, and half written.
"""

import geopandas
import numpy as np
import shapely
import xarray as xr

import lintdask as ld

LAT = ("lat", np.arange(40.0, 46), {"units": "degrees_north"})
LON = ("lon", np.arange(10.0, 18), {"units": "degrees_east"})
COUNTS = np.arange(48.0).reshape(6, 8)
DATA = xr.Dataset(
    {
        "people": (("lat", "lon"), COUNTS + 1),
        "height": (("lat", "lon"), COUNTS**2),
        "wind": (("lat", "lon"), COUNTS * 100 % 360, {"units": "degrees"}),
    },
    {"lat": LAT, "lon": LON},
)
OPTIONS = {
    "a field on a selection": {"fields": ["height"]},
    "an angle": {"fields": {"wind": ld.Grid(DATA.wind)}},
    "a mask of floats": {"keep": (DATA.people % 3 > 0).astype(float)},
    "a projected region": {
        "keep": geopandas.GeoSeries([shapely.box(3e5, 46e5, 6e5, 49e5)], crs=32633)
    },
    "a small region": {"keep": shapely.box(12, 42, 12.1, 42.1)},
}


def arguments(name, target, **others):
    """Return those of `write_samples` for one of the runs."""
    grid = ld.open_grid(DATA, variable="people", isel={"lon": slice(1, 7)})
    size = 200 if name == "a small region" else 20
    return (
        {"grid": grid, "target": target, "n": size, "block_rows": size // 2}
        | OPTIONS[name]
        | others
    )
