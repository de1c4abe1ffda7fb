"""Random FITS files that astropy wrote, held to the values and the places that it reads back."""

import gzip

import astropy.units as u
import astropy_healpix
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import lintdask as ld

from ....properties.seeds import seeds

TYPES = ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
PROJECTIONS = ["TAN", "SIN", "ARC", "ZEA", "STG", "CAR", "MER", "CEA", "AIT", "MOL", "SFL", "HPX"]
SKIES = [("RA--", "DEC-"), ("GLON", "GLAT"), ("ELON", "ELAT"), ("HPLN", "HPLT")]
LINES = ["FREQ", "WAVE", "VRAD", "WAVE-LOG", "LINEAR", "Solar-X", "Solar-Y", "OFFSET", ""]


def numbers(rng, dtype, shape):
    """Small ones, among which are a few of the type's most extreme."""
    dtype = np.dtype(dtype)
    values = rng.integers(1, 100, shape).astype(dtype)
    if dtype.kind == "f":
        extremes = [np.nan, 1e-30, 1e30, -2.5]
    else:
        extremes = [np.iinfo(dtype).min, np.iinfo(dtype).max, 0]
    for extreme in extremes:
        values[rng.random(shape) < 0.05] = extreme
    return values


def sources(rng, hdus, folder):
    """Write the HDUs. Return the path, and what to open: it, its gzip, or astropy's objects."""
    path = folder / "a.fits"
    hdus.writeto(path)
    way = rng.choice(["path", "gzip", "objects", "unscaled objects"], p=[0.4, 0.2, 0.25, 0.15])
    if way == "gzip":
        (zipped := folder / "a.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
        return path, zipped
    if way == "path":
        return path, path
    return path, fits.open(
        path, memmap=False, do_not_scale_image_data=way != "objects", uint=way == "objects"
    )


def assert_values(grid, points, values, slack=0):
    """A missing integer comes as a marker, so it is told by having no mass."""
    missing = np.isnan(values)
    assert_allclose(grid.interpolate(points)[~missing], values[~missing], rtol=1e-6, atol=slack)
    if grid.total_mass():
        assert not grid.pdf(points)[missing].any()


# ---- Images ----


def sky_cards(rng, lon, lat):
    """A sky on the header's axes `lon` and `lat`, in one of the standard's spellings."""
    names = SKIES[rng.integers(len(SKIES))]
    projection = rng.choice(PROJECTIONS)
    cards = {f"CTYPE{i}": f"{name}-{projection}" for i, name in zip((lon, lat), names)}
    cards |= {
        f"CRVAL{lon}": rng.choice([0, rng.uniform(0, 360)]),
        f"CRVAL{lat}": rng.uniform(-90, 90),
    }
    cards |= {f"CRPIX{i}": rng.uniform(-3, 9) for i in (lon, lat)}
    step = 10 ** rng.uniform(-4, 0)
    if rng.random() < 0.2:
        cards |= {f"CUNIT{lon}": "arcsec", f"CUNIT{lat}": "arcsec"}
        cards[f"CRVAL{lon}"] *= 3600
        cards[f"CRVAL{lat}"] *= 3600
        step *= 3600
    angle = rng.uniform(0, 2 * np.pi)
    turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    pairs = [(i, j, turn[a][b]) for a, i in enumerate((lon, lat)) for b, j in enumerate((lon, lat))]
    spelling = rng.choice(["CD{}_{}", "PC{}_{}", "PC00{}00{}", "CROTA", "none"])
    if spelling.startswith("CD"):
        return cards | {spelling.format(i, j): step * x for i, j, x in pairs}, True
    cards |= {f"CDELT{lon}": -step, f"CDELT{lat}": step}
    if spelling == "CROTA":
        cards[f"CROTA{lat}"] = np.degrees(angle)
    elif spelling != "none":
        cards |= {spelling.format(i, j): x for i, j, x in pairs}
    return cards, False


def world_cards(rng, ndim):
    """A header's WCS, which may have axes that the array lacks."""
    count = ndim + rng.choice([0, 0, 1, 2])
    axes = list(range(1, count + 1))
    cards = {"WCSAXES": count}
    by_cd = False
    present = axes[:ndim]
    for group in (present, axes[ndim:]):
        if len(group) >= 2 and rng.random() < 0.75:
            lon, lat = rng.permutation(group)[:2].tolist()
            sky, by_cd = sky_cards(rng, lon, lat)
            cards |= sky
            axes = [i for i in axes if i not in (lon, lat)]
            break
    spectral = False
    for i in axes:
        kind = rng.choice(LINES[4:] if spectral else LINES)
        spectral |= kind in LINES[:4]
        cards |= {
            f"CTYPE{i}": kind,
            f"CRVAL{i}": rng.uniform(100, 200),
            f"CRPIX{i}": rng.uniform(0, 4),
        }
        cards[f"CD{i}_{i}" if by_cd else f"CDELT{i}"] = rng.choice([-1, 1]) * rng.uniform(0.1, 3)
    if rng.random() < 0.1 and not any(key.startswith(("PC00", "CROTA")) for key in cards):
        return {f"{key}A": value for key, value in cards.items()}, "A"
    return cards, " "


def random_image(rng):
    shape = tuple(rng.integers(2, 8, rng.integers(1, 5)).tolist())
    dtype = rng.choice(TYPES)
    values = numbers(rng, dtype, shape)
    cards, key = world_cards(rng, len(shape))
    kind = rng.choice(["primary", "extension", "tiled"])
    if kind == "tiled":
        ways = ["GZIP_1", "GZIP_2"] + ["RICE_1"] * (dtype[1] in "124" and dtype != "f4")
        tile = tuple(rng.integers(1, 8, len(shape)).tolist())
        hdu = fits.CompImageHDU(
            values, compression_type=rng.choice(ways), tile_shape=tile, quantize_level=0
        )
    else:
        hdu = fits.PrimaryHDU(values) if kind == "primary" else fits.ImageHDU(values)
    hdu.header.update(cards)
    if dtype in ("u1", "i2", "i4", "i8", "f4", "f8") and rng.random() < 0.5:
        hdu.header.update(BSCALE=rng.choice([1, 0.25, -3.7, 1e-9]), BZERO=rng.choice([0, 7, -0.3]))
    if dtype[0] != "f" and rng.random() < 0.5 and dtype != "i1":  # On that, astropy fails.
        hdu.header["BLANK"] = int(values.flat[0]) - int(hdu.header.get("BZERO", 0)) * (
            dtype in ("u2", "u4", "u8")
        )
    return fits.HDUList([hdu] if kind == "primary" else [fits.PrimaryHDU(), hdu]), key


def read_back(path):
    """An image's values, with NaN for the blanks, which astropy leaves in unsigned integers."""
    with fits.open(path, do_not_scale_image_data=True, uint=False) as hdus:
        header = hdus[-1].header.copy()
        blank = hdus[-1].data == header.get("BLANK", np.nan)
    with fits.open(path, ignore_blank=True) as hdus:
        return np.where(blank, np.nan, hdus[-1].data), header


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("seed", seeds(60))
def test_an_image_has_astropys_values_at_astropys_places(seed, tmp_path):
    rng = np.random.default_rng([23, seed])
    hdus, key = random_image(rng)
    path, source = sources(rng, hdus, tmp_path)
    values, header = read_back(path)
    wcs = WCS(header, key=key)
    ndim = values.ndim
    grid = ld.open_grid(source, quantity="mass", negative="zero", chunks=int(rng.integers(3, 9)))

    # Places near each pixel's corners have its value.
    index = np.indices(values.shape).reshape(ndim, -1).T
    pixels = np.zeros((len(index), wcs.naxis))
    pixels[:, :ndim] = (index + rng.choice([-0.45, 0.45], index.shape))[:, ::-1]
    points = wcs.all_pix2world(pixels, 0)[:, :ndim][:, ::-1]
    slack = 1e-6 * abs(header.get("BZERO", 0)) * (header.get("BZERO", 0) < 100)
    assert_values(grid, points, values.ravel(), slack)

    if grid.total_mass():
        data = ld.sample_dataset(grid, 50, seed=1, include=["index"]).compute()
        world = wcs.all_pix2world(np.zeros((50, wcs.naxis)), 0)
        world[:, :ndim] = np.column_stack([data[name] for name in grid.dims[::-1]])
        found = wcs.all_world2pix(world, 0)[:, :ndim][:, ::-1]
        drawn = np.column_stack([data[f"{name}_index"] for name in grid.dims])
        assert_array_equal(np.rint(found), drawn)


# ---- HEALPix ----

#: Each format of a column, with its type and the offset that makes that of the stored one.
FORMATS = [
    ("L", "?", None),
    ("X", "?", None),
    ("B", "u1", None),
    ("I", "i2", None),
    ("I", "u2", 2**15),
    ("J", "i4", None),
    ("J", "u4", 2**31),
    ("K", "i8", None),
    ("K", "u8", 2**63),
    ("E", "f4", None),
    ("D", "f8", None),
]


def random_column(rng, name, count, width):
    letter, dtype, zero = FORMATS[rng.integers(len(FORMATS))]
    shape = (count // width, width) if width > 1 or letter == "X" else (count,)
    values = rng.random(shape) < 0.6 if dtype == "?" else numbers(rng, dtype, shape)
    if letter in "ED":
        values[rng.random(shape) < 0.1] = -1.6375e30
    null = int(values.flat[0]) - (zero or 0) if letter in "BIJK" and rng.random() < 0.4 else None
    return fits.Column(name, f"{width}{letter}", array=values, bzero=zero, null=null)


def rescale(path, name, rng):
    """Give a column a scale and an offset, without touching its stored numbers."""
    content = bytearray(path.read_bytes())
    with fits.open(path) as hdus:
        header = hdus[1].header.copy()
        number = hdus[1].columns.names.index(name) + 1
        column = hdus[1].columns[name]
        place = hdus[1].fileinfo()
    if column.bzero is None and column.format.format in "BIJ":
        header.update(
            {f"TSCAL{number}": rng.choice([1, 0.5, -2.3]), f"TZERO{number}": rng.choice([0, 4.5])}
        )
        content[place["hdrLoc"] : place["datLoc"]] = header.tostring().encode()
        path.write_bytes(content)


def column_read_back(path, name):
    with fits.open(path, uint=True) as hdus:
        column = hdus[1].columns[name]
        stored = np.array(hdus[1].data.view(np.ndarray)[name]).ravel()
        values = np.array(hdus[1].data[name], float).ravel()
    if column.null is not None:
        values[stored == column.null] = np.nan
    if column.format.format in "ED":
        values[np.isclose(stored, -1.6375e30)] = np.nan
    return values


def places_in(rng, pixels, nsides, order):
    """(lat, lon) near a corner of each pixel."""
    dx, dy = rng.choice([0.05, 0.95], (2, len(pixels)))
    lon, lat = astropy_healpix.healpix_to_lonlat(pixels, nsides, dx, dy, order=order)
    return np.column_stack([lat.deg, lon.deg])


def random_map(rng):
    """Return a table, and the pixel, the nside and the order of its entries."""
    layout = rng.choice(["whole", "range", "explicit", "sparse", "multi-order"])
    order = "nested" if layout == "multi-order" else rng.choice(["ring", "nested"])
    nside = int(rng.choice([2, 4] if layout == "whole" else [4, 64, 2**15]))
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": order.upper(), "NSIDE": nside}
    count = 12 * nside**2 if layout == "whole" else 48
    width = int(rng.choice([1, 1, 3, 16]))
    pixels = np.arange(count)
    nsides = nside
    first = []
    if layout == "range":
        pixels += rng.integers(12 * nside**2 - count)
        cards |= {"FIRSTPIX": pixels[0], "LASTPIX": pixels[-1], "OBJECT": "PARTIAL"}
    if layout in ("whole", "range"):
        cards["INDXSCHM"] = "IMPLICIT"
    else:
        listed = pixels = rng.choice(12 * nside**2, count, replace=False)
        cards |= [{"INDXSCHM": layout.upper()}, {"OBJECT": "PARTIAL"}][rng.integers(2)]
        if layout == "multi-order":
            deeper = rng.integers(0, 3, count)
            nsides = nside * 2**deeper
            pixels = pixels * 4**deeper + rng.integers(0, 4**deeper)
            listed = 4 * nsides**2 + pixels
            cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NUNIQ"}
        letter = rng.choice(["K", "D"] + ["J"] * (nside < 2**15))
        name = rng.choice(["PIXEL", "HPIX", "ipix", "N"])
        first = [fits.Column(name, f"{width}{letter}", array=listed.reshape(-1, width).squeeze())]
    text = [fits.Column("NOTE", "3A", array=["abc"] * (count // width))] * rng.integers(2)
    columns = [random_column(rng, name, count, width) for name in "TQU"]
    table = fits.BinTableHDU.from_columns([*first, *text, *columns], fits.Header(cards))
    return table, pixels, nsides, order


@pytest.mark.parametrize("seed", seeds(50))
def test_a_healpix_table_has_astropys_values_in_the_right_pixels(seed, tmp_path):
    rng = np.random.default_rng([24, seed])
    table, pixels, nsides, order = random_map(rng)
    name = str(rng.choice(list("TQU")))
    table.writeto(first := tmp_path / "first.fits")
    if rng.random() < 0.4:
        rescale(first, name, rng)
    values = column_read_back(first, name)
    source = first
    if (way := rng.integers(3)) == 1:
        (source := tmp_path / "a.fits.gz").write_bytes(gzip.compress(first.read_bytes()))
    elif way == 2:
        source = fits.open(first, memmap=False)

    grid = ld.open_grid(source, variable=None if name == "T" else name, negative="zero", chunks=20)
    assert_values(grid, places_in(rng, pixels, nsides, order), values)
    areas = astropy_healpix.nside_to_pixel_area(nsides).to_value(u.sr)
    assert_allclose(grid.total_mass(), np.nansum(values.clip(0) * areas), rtol=1e-6)


@pytest.mark.parametrize("seed", seeds(12))
def test_a_healpix_image_has_astropys_values_in_the_right_pixels(seed, tmp_path):
    rng = np.random.default_rng([25, seed])
    shape, plane = [((192,), None), ((12, 16), None), ((12, 192), 0), ((192, 12), 1)][seed % 4]
    order = rng.choice(["ring", "nested"])
    hdu = fits.PrimaryHDU(numbers(rng, rng.choice(TYPES), shape))
    hdu.header.update(ORDERING=order.upper(), NSIDE=4)
    path, source = sources(rng, fits.HDUList([hdu]), tmp_path)
    values, _ = read_back(path)
    grid = ld.open_grid(
        source, isel=None if plane is None else {plane: 5}, chunks=50, negative="zero"
    )
    expected = values.ravel() if plane is None else values.take(5, plane)
    assert grid.dims == ("lat", "lon")
    assert_values(grid, places_in(rng, np.arange(192), 4, order), expected)
