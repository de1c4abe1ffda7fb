"""Random GeoTIFFs and VRTs must have the values and the places that rasterio reads back.

`LINTDASK_TEST_SEEDS=500` runs them wide.
"""

from functools import partial

import numpy as np
import pytest
import rasterio
import rioxarray
from numpy.testing import assert_allclose
from rasterio.enums import ColorInterp
from rasterio.transform import Affine

import lintdask as ld

from ....datasets import geotiff, saved, through_gdal, zarr_routes
from ....helpers import values_read, warnings_of
from ....properties.seeds import chance, pick, seeds
from .files import band, source, vrt, written

TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
LARGEST = float(np.finfo("f4").max)
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("synchronous")]


def random_transform(rng):
    """North up, south up or mirrored; and perhaps turned and sheared."""
    steps = rng.choice([-1, 1], 2) * rng.uniform(1, 50, 2)
    transform = Affine.translation(*rng.uniform(1e5, 9e5, 2)) * Affine.scale(*steps)
    if chance(rng, 0.3):
        transform *= Affine.rotation(rng.uniform(0, 360)) * Affine.shear(*rng.uniform(-20, 20, 2))
    return transform


def random_nodata(rng, dtype):
    if dtype.kind == "f":
        few_digits = pick(rng, 3.40282e38, -3.40282e38, 3.402823e38, -3.4e38)
        return pick(rng, None, np.nan, np.inf, -9999, 7, 0.1, 1e20, -LARGEST, *[few_digits] * 2)
    limits = np.iinfo(dtype)
    return pick(rng, None, 0, 7, 7.5, limits.min, limits.max, limits.max - 1, -1, 1e30)


def random_values(rng, shape, dtype, nodata):
    """Small numbers, with the nodata and its neighbours among them."""
    special = [7, 8]
    if dtype.kind == "f":
        special.append(np.nan)
        if nodata is not None:
            with np.errstate(over="ignore"):
                special += [nodata, *dtype.type(nodata * np.array([1 + 1.2e-7, 1 - 1e-5]))]
            special += [np.copysign(LARGEST, nodata)] * (abs(nodata) > 1e38)
        special = [x for x in special if not np.isinf(x) or x == nodata]
    elif nodata is not None:
        limits = np.iinfo(dtype)
        special += [
            x for x in range(int(nodata) - 1, int(nodata) + 2) if limits.min <= x <= limits.max
        ]
    values = rng.integers(0, 100, shape).astype(dtype)
    where = rng.random(shape) < 0.3
    values[where] = rng.choice(np.array(special, dtype), where.sum())
    return values


def random_layout(rng, dtype):
    options = {
        "compress": pick(rng, "none", "deflate", "lzw", "zstd", "packbits"),
        "interleave": pick(rng, "band", "pixel"),
        "bigtiff": pick(rng, "yes", "no"),
        "endianness": pick(rng, "little", "big"),
        "sparse_ok": chance(rng, 0.4),
    }
    if options["compress"] in ("deflate", "lzw", "zstd") and chance(rng, 0.5):
        options["predictor"] = 3 if dtype.kind == "f" else 2
    elif dtype.name in ("uint8", "uint16", "uint32") and chance(rng, 0.4):
        options["nbits"] = 8 * dtype.itemsize - 1
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
    return options | pick(rng, tiles, {"blockysize": 1}, {"blockysize": 7}, {})


def random_geotiff(rng, path, shape, dtype, transform):
    count = pick(rng, 1, 1, 2, 3, 4)
    nodata = random_nodata(rng, dtype)
    values = random_values(rng, (count, *shape), dtype, nodata)
    layout = random_layout(rng, dtype)
    marking = pick(rng, None, None, None, "mask", "mask file", "alpha", "NODATA_VALUES")

    def describe(file):
        if chance(rng, 0.4):
            scalings = [pick(rng, (0.5, 0), (0.1, 2), (-3, 900)) for _ in range(count)]
            file.scales, file.offsets = zip(*scalings)
        file.update_tags(AREA_OR_POINT=pick(rng, "Area", "Area", "Point"))
        if marking in ("mask", "mask file"):
            file.write_mask(rng.random(shape) < 0.8)
        if marking == "NODATA_VALUES":
            file.update_tags(NODATA_VALUES=" ".join(["7"] * count))
        if chance(rng, 0.2):
            file.build_overviews([2])

    if layout["sparse_ok"]:
        values[:, :16] = 0
    if marking == "NODATA_VALUES":
        values[:, rng.random(shape) < 0.2] = 7
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=marking != "mask file"):
        written(path, values, transform, then=describe, **layout)
    if marking == "alpha" and count in (2, 4):
        with rasterio.open(path, "r+") as file:
            file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]
    if nodata is not None:
        # rasterio would refuse or round some of these, but other programs write them.
        bands = (
            f'<PAMRasterBand band="{i + 1}"><NoDataValue>{nodata}</NoDataValue></PAMRasterBand>'
            for i in range(count)
        )
        if dtype.kind == "f" or nodata in (0, 7):
            with rasterio.open(path, "r+") as file:
                file.nodata = nodata
        elif not layout["sparse_ok"]:  # Its writer would have had to know the nodata.
            path.with_suffix(".tif.aux.xml").write_text(
                f"<PAMDataset>{''.join(bands)}</PAMDataset>"
            )
    return count


def random_sources(rng, folder, shape, dtype):
    """Tiles of any type that overlap, leave gaps, reach beyond the mosaic, and may be stretched."""
    sizes = [tuple(rng.integers(3, 20, 2).tolist()) for _ in range(3)]
    for i, size in enumerate(sizes):
        own_type = np.dtype(pick(rng, dtype, dtype, "u1"))
        random_geotiff(rng, folder / f"{i}.tif", size, own_type, Affine.scale(2))
    vrt(folder / "inner" / "3.vrt", sizes[0], band([source("../0.tif", sizes[0])], dtype))
    tiles = [*((f"{i}.tif", size) for i, size in enumerate(sizes)), ("inner/3.vrt", sizes[0])]
    sources = []
    for _ in range(pick(rng, 1, 5, 25, 25)):
        name, size = pick(rng, *tiles)
        corner = rng.integers(-3, shape).tolist()
        stretched = pick(rng, size, size, size, (2 * size[0], 3 * size[1]))
        more = pick(
            rng,
            "",
            "",
            "<NODATA>7</NODATA>",
            "<UseMaskBand>true</UseMaskBand>",
            "<ScaleOffset>1</ScaleOffset><ScaleRatio>0.5</ScaleRatio>",
        )
        kind = "ComplexSource" if more else "SimpleSource"
        sources.append(source(name, size, corner, stretched, kind=kind, more=more))
    return sources


def random_vrt(rng, path, shape, dtype, transform):
    sources = random_sources(rng, path.parent, shape, dtype)
    written(path.parent / "mask.tif", rng.integers(0, 3, shape, "u1"))
    mask = f"<MaskBand>{band([source('mask.tif', shape, (1, 0))])}</MaskBand>"
    bands = []
    for _ in range(pick(rng, 1, 2)):
        nodata = random_nodata(rng, dtype)
        more = "" if nodata is None else f"<NoDataValue>{nodata}</NoDataValue>"
        more += pick(rng, "", "", "", "<HideNoDataValue>1</HideNoDataValue>" * (nodata != np.inf))
        more += pick(rng, "", "", "<Scale>0.5</Scale><Offset>3</Offset>")
        more += pick(rng, "", "", "", mask)
        bands.append(band(sources[:: pick(rng, 1, -1)], dtype, more))
    of_all_bands = mask * (chance(rng, 0.2) and mask not in "".join(bands))
    vrt(path, shape, *bands, of_all_bands, transform=transform)
    return len(bands)


def assert_reads_as_rasterio(rng, path, url, number):
    """Look every pixel up at its middle, and see in which pixels a draw lands."""
    with rasterio.open(path) as file:
        stored = file.read(number, masked=True)
        values = stored.data.astype(float) * file.scales[number - 1] + file.offsets[number - 1]
        values[np.ma.getmaskarray(stored)] = np.nan
        transform = file.transform
        rows, columns = np.indices(file.shape)
        x, y = file.xy(rows.ravel(), columns.ravel())
    options = {"variable": number, "chunks": pick(rng, None, 11, (40, 13)), "negative": "zero"}
    grid = ld.open_grid(url, centering="cell", interpolation="constant", **options)
    if np.isinf(values).any():
        with pytest.raises(ld.LintdaskError, match="infinite"):
            grid.total_mass()
        return
    found = grid.interpolate(np.column_stack([y, x])).reshape(values.shape)
    if found.dtype.kind == "f":
        assert_allclose(found, values, rtol=1e-12, atol=1e-9)
    else:  # Whole numbers keep their type, and one of them stands for all the missing.
        assert (found == stored.data)[~np.isnan(values)].all()
        assert len(set(found[np.isnan(values)])) <= 1

    positive = np.where(values > 0, values, 0)
    assert grid.total_mass() == pytest.approx(positive.sum() * abs(transform.determinant), rel=1e-6)
    assert grid._density.last_masses.rows["missing"].sum() == np.isnan(values).sum()
    if positive.any():
        points = ld.sample(grid, 500, seed=1).compute()
        across, down = ~transform * (points[:, 1], points[:, 0])
        assert positive[np.floor(down).astype(int), np.floor(across).astype(int)].all()


@pytest.mark.parametrize("write", [random_geotiff, random_vrt])
@pytest.mark.parametrize("seed", seeds(12))
def test_values_and_places(seed, write, folder, request):
    rng = np.random.default_rng([4, seed, write is random_vrt])
    path = folder / ("a.vrt" if write is random_vrt else "a.tif")
    shape = tuple(rng.integers(2, 40, 2).tolist())
    count = write(rng, path, shape, np.dtype(pick(rng, *TYPES, "f4", "f4")), random_transform(rng))
    site = request.getfixturevalue(pick(rng, "disk", "disk", "disk", "web"))
    assert_reads_as_rasterio(rng, path, f"{site.url}/{path.name}", 1 + int(rng.integers(count)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(8))
def test_by_way_of_rioxarray_and_of_zarr(seed, tmp_path, caplog):
    rng = np.random.default_rng([3, seed])
    dtype = np.dtype(pick(rng, *(kind for kind in TYPES if kind not in ("i8", "u8"))))
    top = -LARGEST if dtype.kind == "f" else float(np.iinfo(dtype).max)
    nodata = pick(rng, None, 0, 77, top)
    raw = rng.integers(1, 100, (4, 5)).astype(dtype)
    raw[rng.random(raw.shape) < 0.2] = abs(top) if nodata is None else nodata
    across = (rng.uniform(0.1, 5), 0, rng.uniform(-170, 100))
    down = (0, pick(rng, 1, -1) * rng.uniform(0.1, 5), rng.uniform(-60, 60))
    scale, offset = pick(rng, (1, 0), (0.5, 0), (0.1, 2))
    crs = pick(rng, "EPSG:4326", "EPSG:4612", "EPSG:32633", "EPSG:3857")
    tif = geotiff(tmp_path / "a.tif", raw, across + down, crs, scale, offset, nodata=nodata)
    with rasterio.open(tif) as file:
        stored = np.ma.filled(file.read(1, masked=True).astype(float), np.nan)
        values = stored * file.scales[0] + file.offsets[0]
        lines = [file.xy(range(4), [0] * 4)[1], file.xy([0] * 5, range(5))[0]]

    opened = partial(rioxarray.open_rasterio, tif)
    compress = {"COMPRESS": pick(rng, "NONE", "GZIP"), "BLOCKSIZE": "2,2"}
    routes = {"GDAL's format 3": through_gdal(tif, 3, **compress)}
    routes |= dict(zarr_routes(through_gdal(tif, 2, **compress)))
    for options in ({}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 2}):
        routes[f"rioxarray {options}"] = opened(**options)
    routes["rioxarray's Zarr"] = saved(opened().to_dataset(name="v"), tmp_path)
    for route, given in routes.items():
        found, nodes = values_read(given)
        assert_allclose(found, values, rtol=1e-6, atol=1e-5, err_msg=route)
        for line, wanted in zip(nodes, lines, strict=True):
            assert_allclose(line, wanted, rtol=0, atol=1e-5, err_msg=route)
        assert ld.open_grid(given)._density.domain.crs == crs, route
    assert not warnings_of(caplog)
