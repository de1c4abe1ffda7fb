"""What is ruled out holds no point that would be kept, and what is ruled in no other."""

import numpy as np
import pyproj
import pytest
import shapely
from astropy.wcs import WCS
from astropy_healpix import HEALPix

from lintdask.domains.placed.healpix import Healpix
from lintdask.domains.placed.wcs import WorldSystem
from lintdask.domains.wanted import ALL, NONE
from lintdask.fields.outlines import outline_on_globe
from lintdask.fields.shape_mask import ShapeMask
from lintdask.ground.systems import MapAxes, Reprojection

from ..properties.seeds import log_uniform, pick, seeds

#: Systems, each with a place in degrees near which it is tried.
SYSTEMS = {
    "EPSG:4326": (180, 0),
    "EPSG:3857": (180, 70),
    "EPSG:3031": (0, -90),
    "EPSG:3413": (0, 90),
    "EPSG:32760": (180, -17),
    "EPSG:2056": (8, 47),
    "EPSG:27700": (-2, 54),
    "EPSG:4807": (2, 48),
    "ESRI:54009": (179, 60),
    "+proj=ortho +lat_0=40 +lon_0=10": (90, 10),
}


def axes_of(crs):
    return MapAxes(0, 1, crs, (1.0, 1.0), 0.0)


def boxes_around(rng, places, crs):
    """Boxes of all sizes, from a centimetre to the world, that each hold one of some places."""
    unit = 1 if pyproj.CRS(crs).is_geographic else 1e5
    sides = unit * 10 ** rng.uniform(-7, 2.3, (len(places), 1)) * rng.uniform(0.1, 1, places.shape)
    low = places - rng.random(places.shape) * sides
    boxes = np.stack([low, low + sides], axis=-1)
    if unit == 1:
        boxes[:, 1] = boxes[:, 1].clip(-90, 90)
    return boxes


@pytest.mark.slow
@pytest.mark.parametrize("theirs", SYSTEMS)
def test_two_boxes_on_different_maps_meet_if_they_share_a_place(theirs):
    rng = np.random.default_rng(0)
    for ours in ("EPSG:4326", "EPSG:3857", "EPSG:3413"):
        convert = Reprojection(axes_of(ours), axes_of(theirs), "it")
        for _ in range(4):
            lon, lat = SYSTEMS[theirs] + rng.normal(size=2) * 10 ** rng.uniform(-3, 0.5)
            to_ours = pyproj.Transformer.from_crs(4326, ours, always_xy=True)
            place = np.array([to_ours.transform(lon, min(abs(lat), 180 - abs(lat)) * np.sign(lat))])
            if not np.isfinite(convert(place)).all():
                continue
            outline = outline_on_globe(boxes_around(rng, convert(place), theirs), convert)
            boxes = boxes_around(rng, place.repeat(300, axis=0), ours)
            assert outline is None or outline.may_meet(boxes).all()


def outline_of(region, ours, theirs):
    turn = {"EPSG:4326": 360.0, "EPSG:4807": 400.0}.get(theirs, 0.0)
    convert = Reprojection(axes_of(ours), axes_of(theirs)._replace(turn=turn), "it")
    return ShapeMask(region, "it", axes_of(ours), convert, {}).outline(None), turn


def assert_covers_hold(region, ours, theirs, boxes, rng):
    """Try many places of each box, half of them on its sides. Return the covers."""
    outline, turn = outline_of(region, ours, theirs)
    covers = outline.cover(boxes)
    fractions = rng.uniform(-0.2, 1.2, (len(boxes), 150, 2)).clip(1e-9, 1 - 1e-9)
    places = boxes[:, None, :, 0] + fractions * np.ptp(boxes, axis=2)[:, None]
    x, y = pyproj.Transformer.from_crs(ours, theirs, always_xy=True).transform(*places.T)
    shapely.prepare(region)
    inside = np.any([shapely.contains_xy(region, x + at, y) for at in {-turn, 0, turn}], axis=0).T
    assert inside[covers == ALL].all()
    if theirs != "EPSG:2056":  # Its antipode is left out on purpose.
        assert not inside[covers == NONE].any()
    return covers


@pytest.mark.parametrize("seed", seeds(20))
def test_a_box_on_another_map_is_inside_or_outside_only_if_all_its_places_are(seed):
    rng = np.random.default_rng(seed)
    theirs = list(SYSTEMS)[seed % len(SYSTEMS)]
    lon, lat = SYSTEMS[theirs]
    ours = pick(rng, "EPSG:4326", "EPSG:4326", "EPSG:3857", "EPSG:3413" if lat > 0 else "EPSG:3031")
    degrees = log_uniform(rng, 1e-3, 60)
    lon, lat = (np.array([lon, lat]) + degrees * rng.normal(size=(400, 2)) / 2).T
    lat = np.minimum(abs(lat), abs(180 - abs(lat))) * np.sign(lat)

    def places_in(crs):
        found = np.column_stack(
            pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
        )
        return found[np.isfinite(found).all(axis=1)]

    # It has a hole, and may well reach beyond a pole, a seam or a horizon.
    middle = shapely.Point(places_in(theirs)[0])
    radius = degrees * (1 if pyproj.CRS(theirs).is_geographic else 1e5)
    region = middle.buffer(radius) - middle.buffer(radius / 10)
    assert_covers_hold(region, ours, theirs, boxes_around(rng, places_in(ours), ours), rng)


def test_a_box_whose_side_dips_behind_the_horizon_is_not_inside():
    """The view reaches over the pole to 50° N at 10° E, and further on either side of that."""
    view = "+proj=ortho +lat_0=40 +lon_0=-170 +R=6371000"
    everything = shapely.box(-1e7, -1e7, 1e7, 1e7)
    wests = np.linspace(4, 8, 30)
    boxes = np.array([[[x, x + 8], [y, y + 1]] for x in wests for y in (70, 49.998)], float)
    covers = assert_covers_hold(everything, "EPSG:4326", view, boxes, np.random.default_rng(0))
    assert (covers[0::2] == ALL).all()


def test_a_border_leaves_room_for_another_way_between_datums():
    """Off Britain PROJ stops shifting the datum, which moves a point by about 100 m."""
    square = shapely.box(4e5, 3e5, 5e5, 4e5)
    back = pyproj.Transformer.from_crs(27700, 4326, always_xy=True)
    places = np.column_stack(back.transform([400_020, 402_000], [3.5e5, 3.5e5]))
    boxes = places[..., None] + [0, 1e-6]
    outline, _ = outline_of(square, "EPSG:4326", "EPSG:27700")
    assert (outline.cover(boxes) == ALL).tolist() == [False, True]


def test_a_box_elsewhere_is_ruled_out_even_where_the_projection_fails():
    convert = Reprojection(axes_of("EPSG:4326"), axes_of("EPSG:32632"), "it")
    outline = outline_on_globe(np.array([[[5e5, 5.001e5], [5e6, 5.0001e6]]]), convert)
    lon, lat = np.meshgrid(np.arange(-179.5, 179), np.arange(-90.0, 90))
    cells = np.stack([lon.ravel(), lat.ravel()], axis=1)[..., None] + [0, 1]
    assert cells[outline.may_meet(cells), :, 0].tolist() == [[8.5, 45]]


def test_the_antipode_of_a_projection_that_folds_is_nowhere_on_it():
    plain = pyproj.Transformer.from_crs(4326, 2056, always_xy=True)
    places = np.array([[7.5, 47.0], [-172.8, -47.0]])
    expected = np.column_stack(plain.transform(*places.T))
    assert np.abs(expected[0] - expected[1]).max() < 1e5  # PROJ has both in Switzerland.
    found = Reprojection(axes_of("EPSG:4326"), axes_of("EPSG:2056"), "it")(places)
    assert found[0].tolist() == expected[0].tolist() and np.isnan(found[1]).all()


def assert_within(boxes, lat, lon):
    assert ((boxes[:, 0, 0] <= lat) & (lat <= boxes[:, 0, 1])).all()
    assert ((lon - boxes[:, 1, 0]) % 360 <= np.ptp(boxes[:, 1], axis=1)).all()


@pytest.mark.parametrize("order", ["ring", "nested"])
@pytest.mark.parametrize("nside", [1, 2, 16])
def test_parts_and_ranges_of_healpix_pixels_lie_in_their_boxes(order, nside):
    rng = np.random.default_rng(nside)
    pixels = np.arange(12 * nside**2).repeat(max(5, 2000 // (12 * nside**2)))
    squares = np.sort(rng.random((len(pixels), 2, 2)), axis=2)
    dx, dy = rng.uniform(squares[..., 0], squares[..., 1]).T
    lon, lat = (a.deg for a in HEALPix(nside, order).healpix_to_lonlat(pixels, dx, dy))
    single = pixels[:, None, None] + np.array([-0.5, 0.5])
    parts = Healpix(order, nside).close_bounds(np.concatenate([single, squares], axis=1))
    assert_within(parts, lat, lon)
    assert np.ptp(parts[:, 0], axis=1).max() < 100 / nside
    for longest in (9, 3 * nside**2):
        ranges = single + rng.integers(0, longest, single.shape) * [-1, 1]
        ranges = ranges.clip(-0.5, pixels[-1] + 0.5)
        assert_within(Healpix(order, nside).close_bounds(ranges), lat, lon)


@pytest.mark.parametrize(
    ("kind", "dec"), [("TAN", 89.0), ("TAN", 0.0), ("AIT", 0.0), ("CAR", 30.0)]
)
def test_boxes_of_pixels_on_the_sky_lie_in_their_boxes(kind, dec):
    rng = np.random.default_rng(0)
    cards = {"CTYPE1": f"RA---{kind}", "CTYPE2": f"DEC--{kind}", "CRVAL2": dec, "CDELT1": -1.0}
    wcs = WCS(cards)
    places = rng.normal(size=(5000, 2)) * 10 ** rng.uniform(-1, 1.5, (5000, 1))
    lon, lat = wcs.all_pix2world(places[:, ::-1], 0).T
    on_sky = np.isfinite(lat)
    sides = 10 ** rng.uniform(-5, 2.5, (len(places), 1))
    low = places - rng.random(places.shape) * sides
    boxes = WorldSystem.of(wcs, 1.0).close_bounds(np.stack([low, low + sides], axis=-1))
    assert_within(boxes[on_sky], lat[on_sky], lon[on_sky])
    assert np.median(np.ptp(boxes[:, 0], axis=1)) < 0.2
