"""Writing rasters and mosaics."""

from xml.sax.saxutils import escape

import numpy as np
import rasterio
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.transform import Affine

NORTH_UP = Affine(30, 0, 5e5, 0, -30, 5.5e6)


def written(
    path, values, transform=NORTH_UP, crs=32633, driver="GTiff", then=lambda _: None, **options
):
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, bands.dtype, **options
    ) as file:
        file.write(bands)
        then(file)
    return path


def source(name, shape, corner=(0, 0), size=None, band=1, kind="SimpleSource", more=""):
    """The XML that puts a whole tile of `shape` at a row and column, stretched to any `size`."""
    name = str(name)
    relative = int(not name.startswith("/") and "://" not in name)
    height, width = size or shape
    return (
        f'<{kind}><SourceFilename relativeToVRT="{relative}">{escape(name)}</SourceFilename>'
        f"<SourceBand>{band}</SourceBand>"
        f'<SrcRect xOff="0" yOff="0" xSize="{shape[1]}" ySize="{shape[0]}"/>'
        f'<DstRect xOff="{corner[1]}" yOff="{corner[0]}" xSize="{width}" ySize="{height}"/>'
        f"{more}</{kind}>"
    )


def band(sources, dtype="u1", more=""):
    kind = typename_fwd[dtype_rev[np.dtype(dtype).name]]
    return f'<VRTRasterBand dataType="{kind}">{more}{"".join(sources)}</VRTRasterBand>'


def vrt(path, shape, *parts, transform=NORTH_UP):
    place = f"<SRS>EPSG:32633</SRS><GeoTransform>{str(transform.to_gdal())[1:-1]}</GeoTransform>"
    size = f'rasterXSize="{shape[1]}" rasterYSize="{shape[0]}"'
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"<VRTDataset {size}>{place}{''.join(parts)}</VRTDataset>", "utf-8")
    return path


def mosaic(path, values, across, name="{row}_{column}.tif", named=str, **options):
    """Cut square `values` into so many tiles `across`. The VRT has the tiles' names as `named`."""
    side = len(values) // across
    sources = []
    for row, column in np.ndindex(across, across):
        tile = name.format(row=row, column=column)
        top, left = row * side, column * side
        place = NORTH_UP * Affine.translation(left, top)
        written(path.parent / tile, values[top : top + side, left : left + side], place, **options)
        sources.append(source(named(tile), (side, side), (top, left)))
    return vrt(path, values.shape, band(sources, values.dtype))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(1, 200, shape, "u1")
