"""What the tests of matching share."""

import numpy as np
import rasterio
import xarray as xr

import lintdask as ld


def column(grid, field, n=1500, **options):
    """The points of a draw, with the field as the column f."""
    return ld.sample_dataset(grid, n, seed=1, fields={"f": field}, **options).compute()


def labelled(values, **coords):
    return xr.DataArray(values, coords, list(coords))


def numbered(*shape):
    return np.arange(np.prod(shape)).reshape(shape)


def geotiff(path, values, transform=(0.5, 0, 10, 0, -0.5, 50), crs="EPSG:4326", bands=()):
    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    place = rasterio.Affine(*transform)
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, place, values.dtype) as file:
        file.write(values)
        for band, name in enumerate(bands, 1):
            file.set_band_description(band, name)
    return str(path)
