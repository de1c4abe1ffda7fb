"""FITS files that astropy wrote, against its own world coordinates."""

import gzip

import astropy.units as u
import dask
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS, Sip
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import lintdask as ld

from ....fields.test_columns import raster
from ....helpers import draw, follows, is_a_grid_like_any_other, patchy, refused, same_bytes
from ....reference import ALPHA, p_uniform


def sky(
    shape=(30, 40),
    projection="TAN",
    middle=(0.1, -30),
    size=0.05,
    angle=20.0,
    axes=("RA--", "DEC-"),
):
    wcs, angle = WCS(naxis=2), np.radians(angle)
    wcs.wcs.ctype = [f"{name}-{projection}" for name in axes]
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = (
        middle,
        (np.array(shape[::-1]) + 1) / 2,
        (-size, size),
    )
    wcs.wcs.pc = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return wcs


def written(path, values, wcs, **cards):
    header = wcs.to_header(relax=True)
    header.update(cards)
    fits.PrimaryHDU(values, header).writeto(path, overwrite=True)
    return path


def pixels(points, path):
    wcs = WCS(fits.getheader(path))
    return wcs.all_world2pix(points[:, ::-1].astype(float), 0, tolerance=1e-9)[:, ::-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_points_lie_in_the_right_pixels_under_any_projection(seed, tmp_path):
    rng, values = np.random.default_rng(seed), patchy(30, 40, seed=seed)
    middle = [
        (0.0, rng.uniform(-60, 60)),
        (rng.uniform(0, 360), rng.choice([-89.8, 90])),
        (200, 10),
    ][seed % 3]
    projection = ["TAN", "SIN", "ZEA", "STG", "ARC", "CAR"][seed % 6]
    wcs = sky(
        projection=projection,
        middle=middle,
        size=10 ** rng.uniform(-1.7, 0),
        angle=rng.uniform(0, 360),
    )
    if seed == 6:
        bend = np.array([[0, 0, 1e-3], [0, 2e-4, 0], [-5e-4, 0, 0]])
        wcs.wcs.ctype, wcs.sip = (
            ["RA---TAN-SIP", "DEC--TAN-SIP"],
            Sip(bend, bend.T, None, None, wcs.wcs.crpix),
        )
    grid = ld.open_grid(path := written(tmp_path / "a.fits", values, wcs), chunks=16)
    assert grid.dims == ("dec", "ra") and grid.total_mass() == values.sum()
    points, (low, high) = (
        draw(grid, 50_000, dtype="float32" if seed % 2 else "float64"),
        np.transpose(grid.bounds),
    )
    assert ((points >= low) & (points <= high)).all() and 0 <= low[1] < high[1] <= 360
    found = pixels(points, path)
    assert follows(np.rint(found).astype(int), values) > ALPHA
    assert min(p_uniform((x + 0.5) % 1, 0, 1) for x in found.T) > ALPHA


@pytest.mark.slow
def test_an_image_across_right_ascension_zero_is_a_grid_like_any_other(tmp_path):
    path = written(tmp_path / "a.fits", patchy(30, 40), sky())
    is_a_grid_like_any_other(path, tmp_path)
    west = ld.open_grid(path, sel={"ra": slice(359.5, 0.2), "dec": slice(-30.3, None)})
    ra, dec = sky().all_pix2world(*np.meshgrid(np.arange(40), np.arange(30)), 0)
    assert west.total_mass() == patchy(30, 40)[((ra >= 359.5) | (ra <= 0.2)) & (dec >= -30.3)].sum()


@pytest.mark.slow
@pytest.mark.parametrize("projection", ["CAR", "AIT", "MOL"])
@pytest.mark.parametrize(
    ("unit", "sphere"), [("Jy/sr", 4 * np.pi), ("ph s-1 deg-2", 360**2 / np.pi)]
)
def test_values_per_solid_angle_are_weighed_on_a_map_of_the_whole_sky(
    projection, unit, sphere, tmp_path
):
    wcs = sky((90, 180), projection, (0, 0), 2, 0, ("GLON", "GLAT"))
    path = written(tmp_path / "a.fits", np.ones((90, 180)), wcs, BUNIT=unit)
    for options in ({}, {"interpolation": "linear"}):
        grid = ld.open_grid(path, **options)
        assert grid.dims == ("glat", "glon") and grid.total_mass() == approx(sphere, rel=0.005)
        lat, lon = draw(grid, 20_000).T
        assert p_uniform(np.sin(np.radians(lat)), -1, 1) > ALPHA < p_uniform(lon, 0, 360)


def test_a_cube_with_a_spectral_axis_and_one_of_length_one(tmp_path, client):
    header, values = sky((6, 7)).to_header(), patchy(1, 5, 6, 7)
    header.update(
        WCSAXES=4,
        CTYPE3="FREQ",
        CUNIT3="GHz",
        CRVAL3=1.4,
        CDELT3=-0.01,
        CRPIX3=1,
        CTYPE4="STOKES",
        CRVAL4=1,
        CRPIX4=1,
    )
    fits.PrimaryHDU(values, header).writeto(path := tmp_path / "cube.fits")
    data = ld.sample_dataset(grid := ld.open_grid(path), 50_000, seed=1).compute()
    assert (list(data), data.freq.units, data.ra.units) == (["freq", "dec", "ra"], "Hz", "deg")
    found = pixels(np.column_stack([np.ones(50_000), *data.values()]), path)
    assert follows(np.rint(found).astype(int), values) > ALPHA
    assert ld.check(grid, data) and ld.check(grid, draw(grid, 9000, dtype="float32"))
    plane = ld.open_grid(path, sel={"freq": 1.381e9})
    assert (plane.dims, plane.total_mass()) == (("dec", "ra"), values[0, 2].sum())
    with dask.config.set(scheduler="synchronous"):
        assert same_bytes(draw(grid, 50_000), np.column_stack(list(data.values())))


def test_hdus_scaling_blanks_and_compression(tmp_path):
    values, header = patchy(30, 40), sky().to_header()
    packed = fits.ImageHDU(values, header, name="PACKED")
    packed.header.update(BSCALE=0.5, BZERO=3, BLANK=7)
    tiled = fits.CompImageHDU(values, header, name="TILED", tile_shape=(8, 16))
    tiled.header["BLANK"] = 7
    floats = fits.CompImageHDU(
        np.where(values == 7, np.nan, values).astype("f4"),
        header,
        name="FLOATS",
        compression_type="GZIP_2",
        quantize_level=0,
    )
    hdus = fits.HDUList(
        [
            fits.PrimaryHDU(),
            fits.ImageHDU(values.astype("u2") + 40_000, header, name="SCI"),
            packed,
            tiled,
            floats,
        ]
    )
    hdus.writeto(path := tmp_path / "a.fits")
    (zipped := tmp_path / "a.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    known = values[values != 7]
    expected = {
        "sci": values.sum() + 40_000 * 1200,
        2: (known / 2 + 3).sum(),
        "TILED": known.sum(),
        "4": known.sum(),
    }
    for variable, mass in expected.items():
        with fits.open(path) as opened:
            for source in (path, zipped, opened):
                assert ld.open_grid(source, variable=variable, chunks=17).total_mass() == mass
    with refused(r"several HDUs: 1 \(SCI\), 2 \(PACKED\)"):
        ld.open_grid(path)
    with refused("no HDU or column 'SIC'", FileNotFoundError):
        ld.open_grid(path, variable="SIC")
    data = ld.sample_dataset(
        ld.open_grid(path, variable="TILED"), 999, seed=1, fields=["SCI"], include=["index"]
    )
    assert_array_equal(data.SCI, values[data.dec_index, data.ra_index] + 40_000.0)


def test_objects_are_read_as_their_files_are(tmp_path):
    values, path = patchy(30, 40), tmp_path / "a.fits"
    expected = draw(ld.open_grid(written(path, values, sky())), 999)
    with fits.open(path) as hdus:
        assert same_bytes(draw(ld.Grid(hdus[0]), 999), expected)
    image = CCDData(values, unit="adu", wcs=WCS(fits.getheader(path)))
    assert same_bytes(draw(ld.Grid(image), 999), expected)
    image.mask = values > 9
    assert ld.Grid(image).total_mass() == values[values <= 9].sum()
    bare = draw(ld.Grid(values), 999)
    assert same_bytes(draw(ld.Grid(fits.PrimaryHDU(values)), 999), bare)
    assert same_bytes(draw(ld.open_grid(path, extent=[(0, 29), (0, 39)]), 999), bare)


@pytest.mark.parametrize("kind", ["plain", "tiled", "gzip"])
def test_a_truncated_file_is_an_error_that_names_it(kind, tmp_path):
    values, path = (
        np.random.default_rng(0).integers(0, 9999, (200, 300), "i2"),
        tmp_path / "cut.fits",
    )
    (fits.CompImageHDU if kind == "tiled" else fits.PrimaryHDU)(values).writeto(path)
    data = gzip.compress(path.read_bytes()) if kind == "gzip" else path.read_bytes()
    path.write_bytes(data[: len(data) * 3 // 4])
    with refused("cut.fits", Exception):
        ld.open_grid(path).total_mass()


def test_a_field_in_another_frame_is_transformed_and_one_of_the_earth_is_refused(tmp_path):
    grid = ld.open_grid(written(tmp_path / "a.fits", np.ones((30, 40)), sky()))
    middle = SkyCoord(0.1 * u.deg, -30 * u.deg).galactic
    wcs = sky((90, 90), middle=(middle.l.deg, middle.b.deg), axes=("GLON", "GLAT"))
    columns = written(tmp_path / "b.fits", np.tile(np.arange(90.0), (90, 1)), wcs)
    data = ld.sample_dataset(
        grid, 500, seed=1, fields={"column": ld.open_grid(columns, interpolation="linear")}
    ).compute()
    assert_allclose(
        data.column,
        wcs.world_to_pixel(SkyCoord(data.ra.values, data.dec.values, unit="deg"))[0],
        atol=1e-6,
    )
    earth = ld.Grid(raster(np.ones((2, 2)), [-90.0, 90], [0.0, 360], 4326))
    with refused("cannot be transformed between the reference systems sky:icrs and WGS 84"):
        ld.sample_dataset(grid, 9, fields={"v": earth})
