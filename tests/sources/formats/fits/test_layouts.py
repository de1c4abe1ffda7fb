"""The layouts, units and headers that FITS files come in."""

import astropy.units as u
import astropy_healpix
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS, Sip
from numpy.testing import assert_allclose
from pytest import approx

import lintdask as ld
from lintdask.sources.formats import raw

from ....helpers import draw, follows, mass, patchy, refused, same_bytes, warnings_of
from ....reference import ALPHA
from .test_images import sky


def saved(folder, *hdus):
    fits.HDUList(list(hdus)).writeto(path := folder / "a.fits", overwrite=True)
    return path


def image(values, wcs=None, **cards):
    header = wcs.to_header(relax=True) if wcs else fits.Header()
    header.remove("WCSAXES", ignore_missing=True)
    header.update(cards)
    return fits.PrimaryHDU(values, header)


def table(name, columns, units=None, **cards):
    hdu = fits.table_to_hdu(Table(columns, units=units))
    hdu.name = name
    hdu.header.update(cards)
    return hdu


def healpix(columns, units=None, **cards):
    return table("SKYMAP", columns, units, **{"ORDERING": "RING", "NSIDE": 2} | cards)


def test_astropy_reads_an_image_that_we_would_read_otherwise(tmp_path, monkeypatch):
    hdu = image(patchy(30, 40))
    hdu.header.update(BSCALE=0.5, BZERO=3, BLANK=7)
    path = saved(tmp_path, hdu)
    window = raw.RawReader.window
    monkeypatch.setattr(raw.RawReader, "window", lambda *args: window(*args).byteswap())
    assert mass(path, quantity="mass", chunks=17) == np.nansum(fits.getdata(path))


def test_a_blank_among_signed_bytes(tmp_path):
    hdu = image(np.array([1, 2, 100], "i1"))
    hdu.header["BLANK"] = 100 + 128
    assert mass(saved(tmp_path, hdu), quantity="mass") == 3


PER_SOLID_ANGLE = {
    "Jy/uas2": u.uas**-2,
    "nW m-2 steradian-1": u.sr**-1,
    "1e-17 erg/s/cm^2/Angstrom/arcsec^2": u.arcsec**-2,
    "ct/(arcminute2 s)": u.arcmin**-2,
    "count /pixel**0 /mrad**2": u.mrad**-2,
    "10-3W.m-2.mas-2": u.mas**-2,
    "1/(deg arcmin)": 1 / (u.deg * u.arcmin),
    "1/msr": u.msr**-1,
    "R": u.sr**-1,
    "MJY/SR": u.sr**-1,
    "JY/MAS**2": u.mas**-2,
    "galaxies per sq. deg": u.deg**-2,
    "counts/sqdeg": u.deg**-2,
}


@pytest.mark.parametrize("unit", PER_SOLID_ANGLE)
def test_values_per_solid_angle(unit):
    per_square_degree = (1 * u.deg**2 * PER_SOLID_ANGLE[unit]).to_value(u.one)
    square_degree = image(np.ones((20, 20)), sky((20, 20)), BUNIT=unit)
    assert mass(square_degree) == approx(per_square_degree, rel=1e-3)
    sphere = healpix({"T": np.ones(48)})
    sphere.columns["T"].unit = unit
    assert mass(sphere) == approx(per_square_degree * 360**2 / np.pi)


@pytest.mark.parametrize(
    "unit", ["K", "deg", "rad/m2", "Jy/pixel", "km/s/deg", "Msun/pc2", "ADU/S"]
)
def test_other_values_are_amounts(unit):
    assert mass(image(np.ones((20, 20)), sky((20, 20)), BUNIT=unit)) == 400


def test_a_map_per_square_degree_is_saved_with_its_unit(tmp_path):
    grid = ld.open_grid(healpix({"T": np.ones(48)}, ["deg-2"]))
    again = grid.to_zarr(tmp_path / "a.zarr")
    assert again.total_mass() == approx(360**2 / np.pi)
    assert again.pdf([[0, 10]]) == approx(np.pi / 360**2)


ENERGIES = [100.0, 1000.0, 1e4]
BINS = {"E_MIN": [1.0, 2, 5], "E_MAX": [2.0, 5, 20]}


@pytest.mark.parametrize("kind", ["Energy", "photon energy", "log_Energy", None])
@pytest.mark.parametrize(
    ("other", "edges", "units"),
    [
        (table("ENERGIES", {"Energy": ENERGIES}), [100, 10**2.5, 10**3.5, 1e4], "MeV"),
        (table("ENERGIES", {"Energy": [1.0, 2, 5, 20]}, ["GeV"]), [1, 2, 5, 20], "GeV"),
        (table("EBOUNDS", {"CHANNEL": [1, 2, 3]} | BINS), [1, 2, 5, 20], "keV"),
        (table("PRIMARY_BANDS", BINS, ["TeV"] * 2, AXCOLS1="E_MIN,E_MAX"), [1, 2, 5, 20], "TeV"),
    ],
)
def test_energies_in_another_hdu(kind, other, edges, units, tmp_path, caplog):
    values = patchy(3, 4, 5)
    cards = {"CTYPE3": kind, "CRVAL3": 100, "CDELT3": 1} if kind else {}
    path = saved(tmp_path, image(values, sky((4, 5)), **cards), other)
    data = ld.sample_dataset(grid := ld.open_grid(path), 5000, seed=1).compute()
    energy = data[grid.dims[0]]
    assert "energy" in energy.name and energy.units == units
    assert grid.bounds[0] == (edges[0], edges[-1])
    assert follows(np.digitize(energy, edges)[:, None] - 1, values.sum(axis=(1, 2))) > ALPHA
    assert mass(path, sel={energy.name: edges[1] * 1.1}) == values[1].sum()
    assert not warnings_of(caplog)


def test_two_axes_in_one_table_of_bands(tmp_path):
    rows = {name: ends * 2 for name, ends in BINS.items()} | {"OFFSET": [0.0] * 3 + [4.0] * 3}
    bands = table("AXES", rows, AXCOLS1="E_MIN,E_MAX", AXCOLS2="OFFSET")
    grid = ld.open_grid(
        saved(tmp_path, image(np.ones((2, 3, 4, 5)), sky((4, 5)), BANDSHDU="AXES"), bands)
    )
    assert (grid.dims[:2], grid.bounds[:2]) == (("offset", "energy"), ((0, 4), (1, 20)))


def test_wavelengths_in_an_image_of_their_own(tmp_path):
    wave = fits.ImageHDU([4000.0, 4100, 4500], name="B_WAVELENGTH")
    path = saved(tmp_path, fits.PrimaryHDU(), wave, fits.ImageHDU(np.ones(3), name="B_FLUX"))
    grid = ld.open_grid(path)
    assert (grid.dims, grid.bounds, grid.total_mass()) == (("wave",), ((4000, 4500),), 500)


@pytest.mark.parametrize(
    ("kind", "other", "name"),
    [
        ("WAVE", fits.ImageHDU([1.0, 2, 7], name="WAVELENGTH"), "wave"),
        ("Frequency", table("CHANNELS", {"N": [0, 1, 2], "FREQ": [1.0, 2, 7]}), "frequency"),
        ("TIME", table("TIMES", {"MJD": [1.0, 2, 7]}), "time"),
        ("Energy", table("AXIS", {"Energy": [1.0, 2, 7]}), "energy"),
    ],
)
def test_coordinates_that_are_named_like_their_axis(kind, other, name, tmp_path):
    grid = ld.open_grid(saved(tmp_path, image(np.ones((3, 4, 5)), sky((4, 5)), CTYPE3=kind), other))
    assert (grid.dims[0], grid.bounds[0]) == (name, (1, 7))


def test_coordinates_that_repeat_the_header_change_nothing(tmp_path):
    cube = image(patchy(3, 4, 5), sky((4, 5)), CTYPE3="WAVE", CUNIT3="nm", CRVAL3=400.0)
    expected = draw(ld.open_grid(cube), 99)
    wave = fits.ImageHDU([4010.0, 4020, 4030], fits.Header({"BUNIT": "Angstrom"}), name="WAVE")
    assert_allclose(draw(ld.open_grid(saved(tmp_path, cube, wave)), 99), expected, rtol=1e-12)


def test_energies_that_are_not_applied_or_may_be_misread_are_warned_of(tmp_path, caplog):
    bins = table("EBOUNDS", BINS)
    ld.open_grid(saved(tmp_path, image(np.ones((7, 4, 5)), sky((4, 5)), CTYPE3="Energy"), bins))
    (said,) = warnings_of(caplog)
    assert "EBOUNDS lists 3 values of energy, but the axis energy has 7" in said
    ld.open_grid(saved(tmp_path, image(np.ones((3, 4, 5)), sky((4, 5)), BUNIT="ph/sr"), bins))
    (said,) = warnings_of(caplog)
    assert "a wide bin counts for more" in said
    planes = healpix({f"CHANNEL{i}": np.ones(48) for i in range(3)})
    ld.open_grid(path := saved(tmp_path, fits.PrimaryHDU(), planes, bins))
    (said,) = warnings_of(caplog)
    assert "only CHANNEL0 is read" in said
    ld.open_grid(path, variable="CHANNEL1")
    ld.open_grid(saved(tmp_path, image(np.ones((3, 5)), sky((3, 5))), bins))
    assert not warnings_of(caplog)


def test_a_healpix_cube_in_an_image_has_its_energies(tmp_path):
    cube = image(patchy(3, 48), PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=2)
    grid = ld.open_grid(saved(tmp_path, cube, table("EBOUNDS", BINS)), quantity="mass")
    assert (grid.dims, grid.bounds[0]) == (("energy", "lat", "lon"), (1, 20))


def test_a_projected_image_may_keep_the_keywords_of_healpix():
    hdu = image(np.ones((4, 12)), sky((4, 12)), PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=1)
    assert ld.open_grid(hdu).dims == ("dec", "ra")


def test_a_map_in_a_table_of_text(tmp_path):
    columns = [fits.Column("N", "I4", array=[3, 9]), fits.Column("T", "F6.2", array=[1.5, 2])]
    hdu = fits.TableHDU.from_columns(columns)
    hdu.header.update(ORDERING="RING", NSIDE=1, INDXSCHM="EXPLICIT")
    assert mass(saved(tmp_path, fits.PrimaryHDU(), hdu), quantity="mass") == 3.5


def test_a_sparse_cube(tmp_path, client):
    values = patchy(3, 48)
    channels, pixels = np.random.default_rng(0).permutation(np.argwhere(values)).T
    columns = {"PIX": pixels, "CHANNEL": channels, "VALUE": values[channels, pixels]}
    hdus = [fits.PrimaryHDU(), healpix(columns, INDXSCHM="SPARSE")]
    grid = ld.open_grid(
        saved(tmp_path, *hdus, table("BANDS", BINS)), quantity="mass", chunks=(2, 9)
    )
    energy, lat, lon = draw(grid, 30_000).T
    found = astropy_healpix.lonlat_to_healpix(lon * u.deg, lat * u.deg, 2)
    assert follows(np.column_stack([np.digitize(energy, [2, 5]), found]), values) > ALPHA

    path = saved(tmp_path, *hdus)
    assert mass(path, quantity="mass", isel={"channel": 1}) == values[1].sum()
    with refused("channel is an axis of 3 channels"):
        ld.open_grid(path)


@pytest.mark.parametrize(
    ("columns", "cards", "message"),
    [
        ({"N": [1.5, 2], "T": [1.0, 1]}, {"INDXSCHM": "EXPLICIT"}, "entry 0 is 1.5"),
        ({"N": [7, 9], "T": [1.0, 1]}, {"FIRSTPIX": 0, "LASTPIX": 47}, "does not say which"),
        ({"PIX": [0, 1], "T": [1.0, 1]}, {"INDXSCHM": "LOCAL"}, "within a region"),
        (
            {"PIX": [3, 3], "CHANNEL": [0, 0], "V": [1, 1]},
            {"INDXSCHM": "SPARSE"},
            "entries 0 and 1",
        ),
        ({"PIX": [3, 4], "CHANNEL": [0, -1], "V": [1, 1]}, {"INDXSCHM": "SPARSE"}, "channel -1"),
        ({"UNIQ": [4, 5]}, {"ORDERING": "NUNIQ"}, "no HEALPix map with values"),
    ],
)
def test_a_table_whose_pixels_cannot_be_told_is_refused(columns, cards, message, tmp_path):
    with refused(message):
        ld.open_grid(saved(tmp_path, fits.PrimaryHDU(), healpix(columns, **cards)))


@pytest.mark.parametrize(("name", "units"), [("P", ["", "1/sr"]), ("PROBDENSITY", None)])
def test_the_amounts_of_a_multi_order_density_are_its_values_times_the_sizes(name, units, caplog):
    columns = {"UNIQ": np.r_[5:16, 16:20], name: np.ones(15)}
    hdu = healpix(columns, units, ORDERING="NUNIQ")
    grid = ld.open_grid(hdu, quantity="mass")
    assert grid.total_mass() == approx(4 * np.pi)
    assert len(warnings_of(caplog)) == 1
    assert same_bytes(draw(grid, 99), draw(ld.open_grid(hdu), 99))
    assert not warnings_of(caplog)


def test_amounts_in_a_multi_order_map_stay_amounts(caplog):
    hdu = healpix({"UNIQ": np.r_[5:16, 16:20], "PROB": np.ones(15)}, ORDERING="NUNIQ")
    assert mass(hdu, quantity="mass") == 15 and not warnings_of(caplog)
    ld.open_grid(hdu)
    assert "called PROB" in warnings_of(caplog)[0]


@pytest.mark.parametrize(
    ("kinds", "dims"),
    [
        (["Solar-X", "Solar-Y", "WAVE"], ("wave", "solar_y", "solar_x")),
        (["LINEAR", "LINEAR", ""], ("dim_0", "linear_1", "linear_2")),
    ],
)
def test_axes_whose_types_begin_alike(kinds, dims):
    cards = {f"CTYPE{i}": kind for i, kind in enumerate(kinds, 1)}
    assert ld.open_grid(image(np.ones((2, 3, 4)), **cards)).dims == dims


def test_a_header_with_a_reference_pixel_alone_has_a_wcs():
    assert ld.open_grid(image(np.ones(4), CRPIX1=3)).bounds == ((-2.5, 1.5),)


def test_a_plate_solution_places_an_image(tmp_path):
    cards = {"PLTRAH": 5, "PLTRAM": 30, "PLTRAS": 0.0, "PLTDECSN": "-", "PLTDECD": 20}
    cards |= {"PLTDECM": 0, "PLTDECS": 0.0, "XPIXELSZ": 25.0, "YPIXELSZ": 25.0, "PLTSCALE": 67.2}
    cards |= {"CNPIX1": 5000, "CNPIX2": 6000, "PPO3": 177500.0, "PPO6": 177500.0}
    cards |= {f"AMD{axis}{i}": 0.0 for axis in "XY" for i in range(1, 21)}
    cards |= {"AMDX1": 67.2, "AMDY1": 67.2, "AMDX4": 1e-4}
    values = patchy(6, 7)
    grid = ld.open_grid(path := saved(tmp_path, image(values, **cards)))
    found = WCS(fits.getheader(path)).all_world2pix(draw(grid, 5000)[:, ::-1], 0)[:, ::-1]
    assert grid.dims == ("dec", "ra") and follows(np.rint(found).astype(int), values) > ALPHA


@pytest.mark.parametrize("depth", [1, 3])
def test_a_cube_with_a_distortion(depth, tmp_path):
    wcs = sky((6, 7))
    bend = np.array([[0, 0, 0.02], [0, 0.01, 0], [-0.03, 0, 0]])
    wcs.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
    wcs.sip = Sip(bend, bend.T, None, None, wcs.wcs.crpix)
    values = patchy(depth, 6, 7)
    hdu = image(values, wcs, CTYPE3="FREQ", CRVAL3=50.0, CRPIX3=1, CDELT3=2.0)
    grid = ld.open_grid(saved(tmp_path, hdu))
    found = wcs.all_world2pix(draw(grid, 5000)[:, :-3:-1], 0, tolerance=1e-9)[:, ::-1]
    assert follows(np.rint(found).astype(int), values.sum(axis=0)) > ALPHA
    assert grid.bounds[:-2] == ((49, 55),)[: depth - 1]


def test_a_wcs_that_astropy_refuses_matters_only_where_it_is_needed(tmp_path):
    spare = image(np.ones((1, 4, 5)), sky((4, 5)), CTYPE3="FREQ", CDELT3=0.0)
    assert ld.open_grid(saved(tmp_path, spare)).dims == ("dec", "ra")
    path = saved(tmp_path, image(np.ones((4, 5)), CTYPE1="RA---TAN", CTYPE2="GLAT-SIN"))
    with refused("astropy cannot read the WCS of this image: Inconsistent projection.* or extent"):
        ld.open_grid(path)
    assert mass(path, extent=(0, 1)) == approx(1)


@pytest.mark.parametrize("in_file", [True, False])
def test_a_slit_is_one_pixel_wide(in_file, tmp_path, caplog):
    cards = {"WCSAXES": 3, "CTYPE1": "FREQ", "CTYPE2": "RA---TAN", "CTYPE3": "DEC--TAN"}
    cards |= {"CRVAL2": 80, "CRVAL3": 40, "CDELT2": 0.5, "CDELT3": 0.01}
    hdu = image(values := patchy(6, 7), **cards)
    source = saved(tmp_path, hdu) if in_file else hdu
    grid = ld.open_grid(source)
    (said,) = warnings_of(caplog)
    assert grid.dims == ("ra", "freq", "dec") and "one pixel" in said
    found = np.rint(WCS(hdu.header).all_world2pix(draw(grid, 5000)[:, [1, 0, 2]], 0)).astype(int)
    assert follows(found[:, ::-1], values[None]) > ALPHA
    assert ld.open_grid(source, extent=[(0, 1), (0, 2)]).bounds == ((0, 1), (0, 2))
    assert not warnings_of(caplog)


def test_an_axis_in_a_table_of_the_standard(tmp_path):
    coordinates = table("WCS-TAB", {"COORDS": np.array([[[1.0], [2], [4], [9]]])})
    cards = {"CTYPE3": "FREQ-TAB", "CUNIT3": "Hz", "PS3_0": "WCS-TAB", "PS3_1": "COORDS"}
    hdu = image(np.ones((4, 3, 5)), sky((3, 5)), **cards)
    grid = ld.open_grid(saved(tmp_path, hdu, coordinates))
    assert grid.dims == ("freq", "dec", "ra")
    assert_allclose(grid.bounds[0], (0.5, 11.5))


def test_columns_that_astropy_leaves_without_a_place_are_warned_of(caplog):
    cards = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CDELT1": 10.0, "CDELT2": 10.0}
    ld.open_grid(image(np.ones((18, 36)), CRPIX1=1, CRPIX2=9.5, **cards))
    (said,) = warnings_of(caplog)
    assert said.startswith("17 of the 36 columns")
    ld.open_grid(image(np.ones((18, 36)), CRPIX1=18.5, CRPIX2=9.5, **cards))
    assert not warnings_of(caplog)


def test_a_mask_that_is_not_applied_is_warned_of_on_the_sky_too(tmp_path, caplog):
    mask = fits.ImageHDU(np.zeros((4, 5), "u1"), name="MASK")
    ld.open_grid(saved(tmp_path, image(np.ones((4, 5)), sky((4, 5))), mask))
    (said,) = warnings_of(caplog)
    assert "HDU MASK" in said


def test_a_file_is_read_if_its_image_is_whole(tmp_path, caplog):
    content = saved(tmp_path, image(np.ones(10)), fits.ImageHDU(np.ones(900))).read_bytes()
    path = tmp_path / "cut.fits"
    for length, warnings in [(2880 + 80, 0), (2880 * 2 + 500, 1), (2880 * 4, 1)]:
        path.write_bytes(content[:length])
        assert mass(path, quantity="mass") == 10
        assert len(warnings_of(caplog)) == warnings
    with refused("truncated"):
        ld.open_grid(path, variable=1)
    path.write_bytes(content[: 2880 + 79])
    with refused("truncated"):
        ld.open_grid(path)
