"""Invalid polygons, and rings on the circle of longitudes."""

import numpy as np
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

import lintdask as ld
from lintdask.fields.shapes import Shape

from ...helpers import refused, warnings_of
from .helpers import FRAME, drawn, opened, region, world, write

SQUARE = box(0, 0, 10, 10).exterior


@pytest.mark.parametrize(
    ("polygon", "area"),
    [
        (Polygon([(0, 0), (10, 10), (10, 0), (0, 10)]), 50),
        (Polygon([(0, 0), (5, 0), (3, 4), (7, 4), (5, 0), (10, 0), (10, 10), (0, 10)]), 92),
        (Polygon([(0, 0), (10, 0), (10, 10), (15, 15), (10, 10), (0, 10)]), 100),
        (Polygon(list(SQUARE.coords) * 2), 100),
        (MultiPolygon([box(0, 0, 10, 10), box(5, 0, 15, 10)]), 150),
        (MultiPolygon([FRAME, FRAME]), 800),
        (Polygon(SQUARE, [box(1, 1, 5, 5).exterior, box(3, 1, 7, 5).exterior]), 76),
        (Polygon(SQUARE, [box(8, 0, 12, 5).exterior, box(20, 0, 22, 5).exterior]), 90),
    ],
    ids=["bow", "touch", "spike", "twice", "overlap", "copies", "holes overlap", "holes outside"],
)
def test_invalid_polygons(polygon, area, caplog):
    repaired = region(polygon)
    assert repaired.is_valid
    assert repaired.geom_type in ("Polygon", "MultiPolygon")
    assert repaired.area == area
    (warning,) = warnings_of(caplog)
    assert "feature 0 " in warning
    assert shapely.is_valid_reason(polygon) in warning


def test_lines_and_points_are_left_out_with_one_warning(caplog):
    nested = shapely.GeometryCollection([shapely.GeometryCollection([FRAME]), SQUARE])
    assert region([nested, *shapely.points(np.full((7, 2), 50))]).equals(FRAME)
    (warning,) = warnings_of(caplog)
    assert "features 0, 1, 2, 3, 4 and 3 more" in warning
    assert Shape.from_wkb(nested.wkb).geometry.equals(FRAME)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("suffix", ["gpkg", "parquet"])
def test_coordinates_that_are_no_numbers_are_refused(tmp_path, value, suffix):
    geometries = [FRAME, Polygon([(0, 0), (value, 1), (1, 0)])]
    for keep in (geometries, write(tmp_path / f"a.{suffix}", geometries)):
        with refused(rf"feature 1 .* \({value}, 1\)"):
            opened(keep)


def test_the_densities_of_a_list_share_one_warning(caplog):
    ld.sample([world(), world()], 10, seed=1, keep=[FRAME, None])
    assert len(warnings_of(caplog)) == 1


def wrapped(geometry, start=-180):
    return shapely.transform(
        geometry, lambda x, y: ((x - start) % 360 + start, y), interleaved=False
    )


def on_the_globe(geometry):
    """Which points of a fine mesh lie in a region, at any of their three longitudes."""
    x, y = np.meshgrid(np.arange(-179.63, 180, 1.01), np.arange(-89.71, 90, 1.01))
    return sum(shapely.contains_xy(geometry, x + shift, y) for shift in (-360, 0, 360)) > 0


FIJI = Polygon([(170, -20), (190, -20), (190, -10), (170, -10)])
HOLES = [box(178, -18, 182, -16), box(172, -14, 174, -12), box(185, -14, 187, -12)]
ACROSS = {
    "box": FIJI,
    "box from the north": Polygon([(170, -10), (190, -10), (190, -20), (170, -20)]),
    "box with its sides swapped": box(175, 50, 200, 70),
    "holes": Polygon(FIJI.exterior, [hole.exterior for hole in HOLES]),
    "disc": shapely.Point(181, 10).buffer(30),
    "wide disc": shapely.Point(190, 0).buffer(80).reverse(),
    "triangle": Polygon([(170, 0), (175, 10), (190, 0)]),
    "footprint": Polygon([(172, 1), (171, 9), (186, 11), (188, 2)]),
    "dense": shapely.segmentize(box(100, -40, 290, 40), 7),
    "with an island": MultiPolygon([FIJI, box(0, 0, 5, 5)]),
}


@pytest.mark.parametrize("name", ACROSS)
def test_a_jump_is_taken_the_short_way(name, caplog):
    found = region(wrapped(ACROSS[name]))
    assert found.is_valid
    assert found.symmetric_difference(ACROSS[name]).area < 1e-9
    (warning,) = warnings_of(caplog)
    assert "is taken the short way" in warning


def test_other_jumps():
    greenwich = shapely.Point(1, 50).buffer(9)
    assert region(wrapped(greenwich, 0)).symmetric_difference(greenwich).area < 1e-9
    both_ends = [(170, 0), (180, -5), (-180, -5), (-170, 0), (-180, 5), (180, 5)]
    assert region(Polygon(both_ends)).bounds == (170, -5, 190, 5)
    band = Polygon(box(-180, -60, 180, 60).exterior, [wrapped(FIJI).exterior])
    assert region(band).area == 360 * 120 - 200
    bow_tie = Polygon([(170, 0), (-170, 10), (-170, 0), (170, 10)])
    assert region(bow_tie).area == 100
    radians = shapely.transform(wrapped(FIJI), np.radians)
    assert np.degrees(region(radians, 2 * np.pi).bounds) == pytest.approx(FIJI.bounds)


@pytest.mark.parametrize("suffix", [None, "shp", "gpkg", "geojson"])
def test_points_lie_on_both_sides_of_a_jump(tmp_path, suffix):
    keep = write(tmp_path / f"a.{suffix}", [wrapped(FIJI)]) if suffix else wrapped(FIJI)
    lon, lat = drawn(keep, 100)
    assert shapely.contains_xy(FIJI, lon % 360, lat).all()
    assert lon.min() < 0 < lon.max()


LON = np.arange(-180.0, 181, 10)
COAST = np.column_stack([LON, -70 + 5 * np.cos(np.radians(LON))])
ANTARCTICA = Polygon([*COAST, (180, -90), (-180, -90)])
PLAIN = [
    box(-180, 70, 180, 90),
    box(-180, -20, 180, 20),
    box(-179.99999, -20, 180.0000001, 20),
    box(0, -90, 360, 90),
    box(0, -90, 300, 90),
    box(-30, 0, 200, 10),
    box(-180, 0, 100, 10),
    box(100, -30, 290, 30),
    box(-90, 0, 90, 10),
    ANTARCTICA,
    Polygon([(-100, 70), (0, 60), (100, 70), (100, 90), (-100, 90)]),
    MultiPolygon([box(170, 0, 180, 5), box(-180, 0, -170, 5)]),
    shapely.segmentize(box(-170, -20, 170, -10), 170),
    Polygon(box(-180, -60, 180, 60).exterior, [box(-100, 0, 100, 10).exterior]),
]


@pytest.mark.parametrize("polygon", PLAIN)
def test_what_has_a_plain_meaning_keeps_it_silently(polygon, caplog):
    for each in (polygon, polygon.reverse()):
        assert region(each).wkb == each.wkb
    assert not warnings_of(caplog)


@pytest.mark.parametrize(
    "polygon",
    [
        box(-170, -60, 170, 60),
        box(-170, -60, 170, 60).reverse(),
        box(-170, -60, 170, 60).buffer(1),
        box(-170, -20, 170, -10),
        box(-179.5, -23, 179.5, 23).reverse(),
        box(-100, 0, 100, 10),
        Polygon([(-170, 0), (170, 0), (0, 50)]),
    ],
)
def test_a_doubtful_ring_stays_plain_with_advice(polygon, caplog):
    assert region(polygon).wkb == polygon.wkb
    (warning,) = warnings_of(caplog)
    assert "is taken the long way" in warning
    assert "a vertex at 0" in warning


def test_a_bbox_settles_the_doubt():
    content = box(-100, 0, 100, 10).__geo_interface__
    assert region(content | {"bbox": [100, 0, -100, 10]}).bounds == (100, 0, 260, 10)
    assert region(content | {"bbox": [-100, 0, 100, 10]}).bounds == (-100, 0, 100, 10)


def test_nothing_jumps_on_a_plane(caplog):
    assert region(wrapped(FIJI), turn=0).area == 3400
    assert not warnings_of(caplog)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("start", [-180, 0])
@pytest.mark.parametrize("first", [0, 11])
def test_a_ring_round_a_pole_is_closed_over_it(way, start, first, caplog):
    ring = wrapped(Polygon(np.roll(COAST[:-1], first, axis=0)[::way]), start)
    assert region(ring).symmetric_difference(ANTARCTICA).area < 1e-9
    (warning,) = warnings_of(caplog)
    assert "round a pole" in warning


def test_rings_round_a_pole_with_holes():
    def parallel(lat):
        return [(lon, lat) for lon in (0, 90, 180, -90)]

    assert region(Polygon(COAST)).equals(ANTARCTICA)
    assert region(Polygon(parallel(70))).equals(box(-180, 70, 180, 90))
    assert region(Polygon(parallel(-10), [parallel(60)])).equals(box(-180, -10, 180, 60))
    holed = region(Polygon(parallel(-5), [wrapped(FIJI).exterior]))
    assert (
        on_the_globe(holed) == on_the_globe(box(-180, -90, 180, -5)) & ~on_the_globe(FIJI)
    ).all()
