"""The property tests' own answers are right, and tell wrong samplers from a right one."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.interpolate import RegularGridInterpolator

from .cases import POINTS, Case, fault_of, fault_of_column, fault_of_points, usable
from .grids import GEOGRAPHIC, Scene, spread
from .lattices import Lattice, nodes_of
from .layers import Layer, Refusal
from .quadrature import Patch, Whole, subset, transform
from .regions import METRES_A_DEGREE, region_reading
from .scenes import boxes
from .seeds import seeds
from .test_fields import field_on_axes

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("synchronous")]

LAT = spread("lat", -90, 90, 9, "cell", measure="latitude")
LON = spread("lon", -180, 180, 12, "cell", turn=360, closed=True)
DENSITY = Lattice([LAT, LON], np.random.default_rng(0).uniform(0.3, 2, (9, 12)) ** 2, False)
EVEN = Lattice([LAT, LON], np.ones((9, 12)), True)
MASK = Lattice([LAT, LON], 1.0 * (np.random.default_rng(1).random((9, 12)) < 0.6), True)


def globe(lattice):
    return Scene(
        open=None,
        density=lattice.density,
        bounds={"lat": (-90, 90), "lon": (-180, 180)},
        constant=lattice.constant,
        story={},
        plane=("lon", "lat"),
        crs=GEOGRAPHIC,
        spherical=True,
        turns={"lon": 360},
    )


GLOBE = globe(DENSITY)


def by_rejection(density, windows=None, n=POINTS):
    """Points that follow a function of place, from random trial points."""
    rng = np.random.default_rng(2)
    trials = [window.spread(rng.random((2, 200_000))) for window in windows or [Whole(GLOBE)]]
    place = {name: np.concatenate([p[name] for p, _ in trials]) for name in GLOBE.bounds}
    weights = np.concatenate([density(p) * volume for p, volume in trials])
    kept = np.flatnonzero(rng.random(len(weights)) * weights.max() < weights)
    return subset(place, rng.choice(kept, n, replace=False))


def masked(**options):
    return Case(GLOBE, Layer(None, [MASK], {}), options=options)


def kept_to(scene, crs, outline, middles, sides):
    parts = [(outline, Patch(scene, crs, np.array(at, float), np.diag(sides))) for at in middles]
    return Case(scene, Layer(None, [region_reading(parts)], {}, windows=[p for _, p in parts]))


def test_a_linear_lattice_is_scipys():
    lines = [spread("y", 0, 3, 5, "vertex"), spread("x", -2, 9, 7, "vertex")]
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 7))
    y = rng.uniform(-1, 4, 500)
    x = rng.uniform(-3, 10, 500)
    scipys = RegularGridInterpolator([line.nodes for line in lines], values, bounds_error=False)
    np.testing.assert_allclose(Lattice(lines, values, False)({"y": y, "x": x}), scipys((y, x)))


@pytest.mark.parametrize("size", [1e-4, 1, 40])
@pytest.mark.parametrize("lon", [8, 180])
def test_the_mass_of_a_box_of_any_size(size, lon):
    case = kept_to(globe(EVEN), GEOGRAPHIC, "box", [(lon, 45)], [size, size])
    height = np.degrees(np.diff(np.sin(np.radians([45 - size / 2, 45 + size / 2]))))
    assert case.quadrature().mass == pytest.approx(size * height[0], rel=1e-4)


@pytest.mark.parametrize("degrees", [1e-4, 10])
@pytest.mark.parametrize(
    ("crs", "middle"),
    [(3413, (0, 0)), (3031, (0, 3e5)), (32760, (8.2e5, 8e6))],
    ids=["on the pole", "around the pole", "across 180"],
)
def test_the_mass_of_a_disc_in_a_projection(crs, middle, degrees):
    size = degrees * METRES_A_DEGREE
    case = kept_to(globe(EVEN), crs, "disc", [middle], [size, size])
    outline = shapely.Point(middle).buffer(size / 2, 64).exterior.coords
    lon, lat = np.radians(transform(crs, GEOGRAPHIC, *np.array(outline).T))
    corners = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    # A fan of flat triangles from the middle is within a few thousandths of the sphere's area.
    spokes = corners - corners[:-1].mean(axis=0)
    area = np.linalg.norm(np.cross(spokes[:-1], spokes[1:]), axis=1).sum() / 2
    assert case.quadrature().mass == pytest.approx(area * np.degrees(1) ** 2, rel=0.006)


def test_a_right_sampler_passes():
    assert fault_of_points(masked(), by_rejection(lambda p: DENSITY.density(p) * MASK(p))) is None


def shifted_mask(place):
    return MASK(place | {"lon": place["lon"] + 30})


WRONG_SAMPLERS = {
    "a mask shifted by a cell": lambda p: DENSITY.density(p) * shifted_mask(p),
    "a blurred mask": lambda p: DENSITY.density(p) * replace(MASK, constant=False)(p),
    "flat cells": lambda p: replace(DENSITY, constant=True).density(p) * MASK(p),
    "no measure": lambda p: DENSITY(p) * MASK(p),
    "no density": lambda p: EVEN.density(p) * MASK(p),
    "a lost seam": lambda p: DENSITY.density(p) * MASK(p) * (abs(p["lon"]) < 165),
    "a chunk weighed twice": lambda p: DENSITY.density(p) * MASK(p) * (1 + (p["lon"] > 90)),
}


@pytest.mark.parametrize("name", WRONG_SAMPLERS)
def test_a_wrong_sampler_is_rejected(name):
    assert fault_of_points(masked(), by_rejection(WRONG_SAMPLERS[name]))


def test_flat_cells_are_rejected_although_each_has_its_mass():
    place = by_rejection(DENSITY.density)
    assert fault_of_points(Case(GLOBE), place) is None
    rng = np.random.default_rng(3)
    # The interpolant's cells run from node to node.
    corner = LON.nodes[0] + (place["lon"] - LON.nodes[0]) // 30 * 30
    place["lon"] = corner + 30 * rng.random(POINTS)
    sines = np.sin(np.radians(np.r_[-90, LAT.nodes, 90]))
    row = np.searchsorted(LAT.nodes, place["lat"])
    place["lat"] = np.degrees(np.arcsin(rng.uniform(sines[row], sines[row + 1])))
    assert fault_of_points(Case(GLOBE), place)


@pytest.mark.parametrize(
    ("factor", "is_right"),
    [
        (lambda p: 1, True),
        (lambda p: p["lat"] > 0, False),
        (lambda p: 1 + 0.5 * (p["lat"] > 50), False),
        (lambda p: (p["lat"] > 0) | (p["lon"] < 180 + 2e-5), False),
    ],
    ids=["right", "a part lost", "a part weighed too much", "a rim lost over the seam"],
)
def test_tiny_parts_far_apart(factor, is_right):
    case = kept_to(globe(EVEN), GEOGRAPHIC, "disc", [(8, 45), (180, -20), (-70, 60)], [1e-4, 1e-4])

    def density(place):
        eastward = place | {"lon": place["lon"] % 360}
        return EVEN.density(place) * case.keep.readings[0](place) * factor(eastward)

    assert (fault_of_points(case, by_rejection(density, case.keep.windows)) is None) == is_right


def test_one_point_just_outside_a_region_is_found():
    case = kept_to(GLOBE, GEOGRAPHIC, "box", [(8, 45)], [1e-4, 1e-4])
    place = by_rejection(DENSITY.density, case.keep.windows)
    place["lon"][17] = 8 + 0.51e-4
    assert "keep is 0 at 1 of" in fault_of_points(case, place)


@pytest.mark.parametrize(("factor", "is_right"), [(1.01, True), (0.85, False), (1.15, False)])
def test_the_count_of_an_intensity(factor, is_right):
    place = by_rejection(lambda p: DENSITY.density(p) * MASK(p), n=int(POINTS * factor))
    assert (fault_of_points(masked(intensity=True), place) is None) == is_right


def test_rows_that_are_not_shuffled_are_rejected():
    place = by_rejection(lambda p: DENSITY.density(p) * MASK(p))
    assert fault_of_points(masked(shuffle=True), place) is None
    assert fault_of_points(masked(shuffle=True), subset(place, np.argsort(place["lat"])))


def test_a_field_that_is_shifted_flat_or_missing_is_rejected():
    field = Lattice([LAT, LON], np.sin(np.radians(nodes_of([LAT, LON])["lon"])), False)
    case = Case(GLOBE, column=Layer(None, [field], {}))
    place = by_rejection(DENSITY.density)
    assert fault_of_column(case, place, field(place)) is None
    assert fault_of_column(case, place, field(place | {"lon": place["lon"] + 0.01}))
    assert fault_of_column(case, place, replace(field, constant=True)(place))
    assert fault_of_column(case, place, np.r_[np.nan, field(place)[1:]])


@pytest.mark.parametrize(
    ("given", "refusal", "fault"),
    [
        ("no such variable", Refusal.WRONG, "it was refused"),
        ("no such variable", Refusal.ALLOWED, None),
        (lambda points: points[:, 0], Refusal.REQUIRED, "it was not refused"),
    ],
)
def test_a_refusal_counts_only_where_the_rules_allow_it(given, refusal, fault, tmp_path):
    case = Case(boxes(np.random.default_rng(0)), column=Layer(given, [], {}, refusal))
    found = fault_of(case, 0, tmp_path)
    assert (found and found.partition(":")[0]) == fault


def test_most_fields_must_work_and_some_must_be_refused(tmp_path):
    refusals = Counter()
    for seed in range(40):
        (folder := tmp_path / str(seed)).mkdir()
        refusals[usable(field_on_axes, np.random.default_rng(seed), folder).refusal] += 1
    assert refusals[Refusal.WRONG] >= 30
    assert refusals[Refusal.REQUIRED] >= 1


@pytest.mark.parametrize(("text", "wanted"), [("3", [0, 1, 2]), ("5:7", [5, 6])])
def test_the_seeds_are_a_count_or_a_range(text, wanted, monkeypatch):
    monkeypatch.setenv("LINTDASK_TEST_SEEDS", text)
    assert list(seeds(1)) == wanted
