"""The edge of the sky, its poles and its seam, against astropy and the geometry of a sphere."""

import astropy_healpix
import numpy as np
import pytest
import shapely
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from pytest import approx
from scipy.ndimage import map_coordinates
from scipy.stats import chi2_contingency

import lintdask as ld

from ..helpers import draw, follows, patchy, same_bytes
from ..reference import ALPHA, chi_square, p_uniform

#: The projection, the image's shape, and a pixel's side. The last has rows centred on the poles,
#: and columns centred on the seam.
WHOLE_SKIES = [
    ("AIT", (18, 36), 10),
    ("MOL", (17, 35), 10),
    ("SFL", (19, 37), 10),
    ("HPX", (20, 38), 10),
    ("CAR", (19, 37), 10),
]


def image(values, projection, step, middle=(0, 0), **cards):
    rows, columns = np.shape(values)[-2:]
    header = fits.Header({"CTYPE1": f"GLON-{projection}", "CTYPE2": f"GLAT-{projection}"})
    header.update(CRPIX1=(columns + 1) / 2, CRPIX2=(rows + 1) / 2, CDELT1=-step, CDELT2=step)
    header.update(CRVAL1=middle[0], CRVAL2=middle[1], **cards)
    return fits.PrimaryHDU(np.asarray(values, float), header)


def in_pixels(points, hdu):
    return WCS(hdu.header).celestial.all_world2pix(points[:, :-3:-1].astype(float), 0)[:, ::-1]


def on_sky(places, hdu):
    return ~np.isnan(WCS(hdu.header).celestial.all_pix2world(places[:, ::-1], 0)).any(axis=1)


def middles_on_sky(hdu):
    shape = hdu.shape[-2:]
    return on_sky(np.indices(shape).reshape(2, -1).T, hdu).reshape(shape)


def even_on_sphere(n, seed=0):
    u, v = np.random.default_rng(seed).random((2, n))
    return np.column_stack([np.degrees(np.arcsin(2 * u - 1)), 360 * v])


def alike(a, b):
    """The p-value that two samples of whole numbers, the second far the larger, are of one kind."""
    _, which = np.unique(np.vstack([a, b]), axis=0, return_inverse=True)
    count = which.max() + 1
    ours = np.bincount(which[: len(a)], minlength=count)
    theirs = np.bincount(which[len(a) :], minlength=count)
    common = ours + theirs >= 40
    table = np.column_stack(
        [[ours[common], theirs[common]], [[ours[~common].sum() + 1], [theirs[~common].sum() + 1]]]
    )
    return chi2_contingency(table).pvalue


@pytest.mark.parametrize("interpolation", ["constant", "linear"])
@pytest.mark.parametrize(("projection", "shape", "step"), WHOLE_SKIES[:4])
def test_an_even_sky_is_even_up_to_its_rim(projection, shape, step, interpolation):
    hdu = image(np.ones(shape), projection, step, BUNIT="K/sr")
    grid = ld.open_grid(hdu, interpolation=interpolation, chunks=11)
    assert grid.total_mass() == approx(4 * np.pi, rel=1e-3)
    lat, lon = draw(grid, 60_000).T
    counts = np.histogram2d(np.sin(np.radians(lat)), lon, (12, 120), [(-1, 1), (0, 360)])[0]
    assert chi_square(counts, np.ones(counts.size)) > ALPHA
    pdf = grid.pdf(places := even_on_sphere(300))
    assert_allclose(pdf, np.cos(np.radians(places[:, 0])) * np.pi / 360**2, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"dtype": "float32"}])
@pytest.mark.parametrize(("projection", "shape", "step"), WHOLE_SKIES[::2])
def test_an_amount_fills_what_is_left_of_its_pixel(projection, shape, step, options):
    hdu = image(patchy(*shape), projection, step)
    amounts = hdu.data * middles_on_sky(hdu)
    grid = ld.open_grid(hdu, chunks=11)
    assert grid.total_mass() == amounts.sum()
    points = draw(grid, 40_000, **options)
    places = in_pixels(points, hdu)
    assert follows(np.rint(places).astype(int), amounts) > ALPHA
    assert ld.check(grid, points)
    assert not ld.check(grid, np.add(points, [0, 5]))

    # Each point has a twin that is drawn in the same pixel by rejection.
    rng = np.random.default_rng(0)
    twins = np.rint(places)
    rows = np.arange(len(twins))
    while len(rows):
        twins[rows] = np.rint(places[rows]) + rng.uniform(-0.5, 0.5, (len(rows), 2))
        rows = rows[~on_sky(twins[rows], hdu)]
    corners = np.rint(places)[:, None] + [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
    cut = ~on_sky(corners.reshape(-1, 2), hdu).reshape(-1, 4).all(axis=1)

    def outwards(x):
        return np.floor(6 * (x[cut] - np.rint(x[cut])) * np.sign(x[cut] - np.array(shape) / 2))

    assert alike(outwards(places), outwards(twins)) > ALPHA


@pytest.mark.slow
def test_a_slope_is_followed_up_to_the_rim_in_a_cube():
    values = np.multiply.outer([1, 3], patchy(18, 36) + 1.0)
    hdu = image(values, "AIT", 10, BUNIT="K/sr", CTYPE3="FREQ")
    grid = ld.open_grid(hdu, interpolation="linear")
    points = draw(grid, 100_000)
    assert ld.check(grid, points)

    # The projection keeps areas, so even points are thinned by the interpolated values.
    places = in_pixels(even_on_sphere(1_000_000), hdu)
    chances = map_coordinates(values[0], places.T, order=1, mode="nearest") / values[0].max()
    twins = places[np.random.default_rng(1).random(len(places)) < chances]
    assert alike(np.floor(2 * in_pixels(points, hdu)), np.floor(2 * twins)) > ALPHA


@pytest.mark.parametrize("step", [10, 10.0000001])
def test_a_row_centred_on_a_pole_is_half_a_row(step):
    values = np.zeros((19, 36))
    values[-1] = 1
    grid = ld.open_grid(image(values, "CAR", step))
    assert grid.total_mass() == 36
    lat, lon = draw(grid, 5000).T
    assert p_uniform(lat, 85, 90) > ALPHA < p_uniform(lon, 0, 360)
    assert grid.mean()[0] == approx(87.5, abs=0.01)
    assert grid.cov()[0, 0] == approx(25 / 12, rel=0.01)
    assert grid.pdf([[87, 10]]) == approx(1 / (5 * 360), rel=0.01)

    cap = 2 * np.pi * (1 - np.sin(np.radians(85)))
    assert ld.open_grid(image(values, "CAR", step, BUNIT="/sr")).total_mass() == approx(cap, 0.01)


@pytest.mark.parametrize("padding", [1e30, -999, np.nan])
def test_the_padding_around_a_projection_is_no_density(padding):
    hdu = image(np.ones((18, 36)), "AIT", 10, BUNIT="K/sr")
    there = middles_on_sky(hdu)
    hdu.data[~there] = padding
    share = there[tuple(np.rint(in_pixels(even_on_sphere(200_000), hdu)).astype(int).T)].mean()
    assert ld.open_grid(hdu).total_mass() == approx(4 * np.pi * share, rel=2e-3)


@pytest.mark.slow
def test_cut_pixels_work_with_the_other_options(tmp_path):
    hdu = image(np.ones((18, 36)), "AIT", 10, BUNIT="K/sr")
    grid = ld.open_grid(hdu)
    points = draw(grid, 9000)
    assert same_bytes(draw(grid, 9000, block_rows=700), points)
    assert same_bytes(draw(grid.to_zarr(tmp_path / "a.zarr"), 9000), points)

    for found in (grid.from_uniform(np.random.default_rng(0).random((9000, 2))), points):
        assert p_uniform(np.sin(np.radians(found[:, 0])), -1, 1) > ALPHA
        assert p_uniform(found[:, 1], 0, 360) > ALPHA

    lat, lon = draw(grid, 3000, keep=shapely.box(172, 30, 179.9, 50)).T
    low, high = np.sin(np.radians([30, 50]))
    assert p_uniform(np.sin(np.radians(lat)), low, high) > ALPHA < p_uniform(lon, 172, 179.9)

    counts = image(np.ones((18, 36)), "AIT", 10)
    rounded = ld.sample(ld.open_grid(counts), intensity=5, counts="rounded", seed=1).compute()
    index = np.rint(in_pixels(rounded, counts)).astype(int)
    found = np.bincount(np.ravel_multi_index(index.T, (18, 36)), minlength=18 * 36)
    assert (found == 5 * middles_on_sky(counts).ravel()).all()


@pytest.mark.parametrize(
    "middle", [(0, 20), (359.8, -60), (0.3, 0), (0, 89.6), (130, -89.7), (20, 90), (200, 10)]
)
def test_the_moments_of_an_image_are_those_of_its_points_around_their_mean(middle):
    hdu = image(patchy(10, 12) + 1, "TAN", 0.1, middle)
    grid = ld.open_grid(hdu, chunks=5)
    mean = grid.mean()
    assert 0 <= mean[1] < 360
    assert (np.abs(in_pixels(mean[None], hdu) - [4.5, 5.5]) < 5).all()

    # The circle is cut about opposite the mean; or at 0, if that is nearly as good.
    points = draw(grid, 50_000, qmc=True)
    opposite = 5 * np.round((mean[1] - 180) / 5)
    cuts = np.array([opposite - 5, opposite, opposite + 5, 0])[:, None]
    longitudes = cuts + (points[:, 1] - cuts) % 360
    points[:, 1] = longitudes[np.abs(longitudes.mean(axis=1) - mean[1]).argmin()]
    assert points[:, 1].var() < 1.25 * longitudes.var(axis=1).min()
    deviations = points.std(axis=0)
    assert (np.abs(points.mean(axis=0) - mean) < 0.01 * deviations).all()
    assert (np.abs(np.cov(points.T) - grid.cov()) < 0.01 * np.outer(deviations, deviations)).all()


def test_the_moments_of_a_healpix_patch_across_zero_are_those_of_the_same_patch_elsewhere():
    lon, lat = (x.deg for x in astropy_healpix.healpix_to_lonlat(np.arange(3072), 16))

    def patch(middle):
        offsets = (lon - middle + 180) % 360 - 180
        return ld.Grid(np.exp(-(offsets**2 + (lat - 20) ** 2) / 200), healpix="ring", chunks=500)

    assert_allclose(patch(355).mean(), np.add(patch(175).mean(), [0, 180]), atol=1e-6)
    assert_allclose(patch(355).cov(), patch(175).cov(), atol=1e-6)
    assert ld.Grid(np.ones(3072), healpix="ring").mean()[1] == approx(180, abs=0.01)
