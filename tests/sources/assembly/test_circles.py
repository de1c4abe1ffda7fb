"""Selecting from an axis that wraps."""

import json

import hypothesis
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import lintdask as ld

from ...datasets import EAST, every_route, saved, with_bounds
from ...helpers import cli, draw, mass, refused, same_bytes, warnings_of


class TestPartOfAPeriod:
    RING = xr.DataArray(np.ones(37), {"lon": np.arange(0, 361, 10)})

    @pytest.mark.parametrize(("quantity", "bounds"), [("density", (100, 120)), ("mass", (95, 125))])
    def test_it_does_not_wrap(self, quantity, bounds):
        grid = ld.open_grid(
            self.RING, sel={"lon": "100:120"}, periodic={"lon": 360}, quantity=quantity
        )
        assert grid.bounds == (bounds,)

    def test_leaving_out_a_repeated_end_still_wraps(self):
        assert (
            ld.open_grid(self.RING, isel={"lon": ":-1"}, periodic={"lon": 360}).total_mass() == 360
        )

    def test_a_range_across_the_end_has_the_repeated_value_once(self):
        grid = ld.open_grid(self.RING, sel={"lon": "350:10"}, periodic={"lon": 360})
        assert (grid.shape, grid.bounds, grid.total_mass()) == ((3,), ((350, 370),), 20)


def field(lon):
    return 2.0 + np.asarray(lon) % 360


def ring(lon, attrs=EAST):
    lon = np.asarray(lon, float)
    return xr.Dataset(
        {"v": (("y", "lon"), np.outer([1, 2], field(lon)))}, {"lon": ("lon", lon, attrs)}
    )


def by_hand(lon, **options):
    lon = np.asarray(lon, float)
    return ld.Grid(np.outer([1, 2], field(lon)), coords=[[0, 1], lon], chunks=4, **options)


@pytest.mark.slow
@hypothesis.settings(max_examples=150)
@given(
    origin=st.sampled_from([0, -180, 15, 720]),
    storage=st.sampled_from(["plain", "repeated end", "jump"]),
    falling=st.booleans(),
    low=st.integers(-40, 40),
    length=st.integers(4, 23),
    spelt_back=st.booleans(),
    declared=st.booleans(),
    lazy=st.booleans(),
)
def test_a_range_is_its_values_in_turn(
    origin, storage, falling, low, length, spelt_back, declared, lazy
):
    lon = origin + 30 * np.arange(12 + (storage == "repeated end"))
    lon = (np.roll(lon, 5) if storage == "jump" else lon)[:: -1 if falling else 1]
    dataset, low, high = ring(lon, {} if declared else EAST), 15 * low, 15 * (low + length)
    typed = slice(low, high - 360 * (spelt_back and not falling))
    options = {"periodic": {"lon": 360}} if declared else {}
    grid = ld.open_grid(
        dataset.chunk(5) if lazy else dataset, sel={"lon": typed}, chunks=4, **options
    )
    wanted = [x for x in range(low, high + 1) if (x - origin) % 30 == 0]
    if grid.bounds[1][1] - grid.bounds[1][0] == 360:  # All that is stored, as it is stored.
        assert declared and len(wanted) == 12 and set(wanted) <= set(lon)
    else:
        assert same_bytes(draw(grid, 200), draw(by_hand(wanted[:: -1 if falling else 1]), 200))


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": u}
        for u in ("degree_east", "degree_E", "degrees_E", "degreeE", "degreesE", "degrees")
    ]
    + [{"standard_name": "longitude"}, {"modulo": 360.0}, {}],
)
def test_every_spelling_of_a_longitude(attrs):
    grid = ld.open_grid(ring(range(0, 360, 10), attrs), sel={"lon": "300:60"})
    assert grid.bounds[1] == (300, 420)


def test_a_longitude_in_radians():
    lon = ("x", np.arange(8) * np.pi / 4, {"standard_name": "longitude", "units": "radians"})
    assert mass(
        xr.DataArray(np.ones(8), {"x": lon}), sel={"x": slice(-np.pi / 2, np.pi / 2)}
    ) == approx(np.pi)


@pytest.mark.parametrize("ends", ["0:360", "-180:180", "90:450"])
@pytest.mark.parametrize("options", [{}, {"periodic": {"lon": 360}}, {"centering": "cell"}])
@pytest.mark.parametrize("order", [1, -1])
def test_a_whole_turn_has_every_cell_once(ends, options, order):
    array = xr.DataArray(np.ones(36), {"lon": ("lon", np.arange(0, 360, 10)[::order], EAST)})
    assert mass(array, sel={"lon": ends}, **options) == approx(360)


def test_a_falling_axis_still_takes_its_high_end_first():
    assert ld.open_grid(ring(range(350, -10, -10)), sel={"lon": "60:20"}).bounds[1] == (20, 60)


def test_one_value_in_another_period():
    dataset = ring(range(0, 360, 10))
    assert mass(dataset, sel={"lon": -60}) == 1.5 * field(300)
    assert mass(dataset, sel={"lon": -3}, quantity="mass") == 3 * field(0)
    assert mass(dataset, sel={"lon": 357}, quantity="mass") == 3 * field(0)


@pytest.mark.parametrize("options", [{"extent": [(0, 360)]}, {"coords": [np.arange(0, 361, 30)]}])
def test_cells_that_the_options_place(options):
    grid = ld.open_grid(
        np.arange(12.0), quantity="mass", periodic={0: 360}, sel={0: "-60:60"}, **options
    )
    assert (grid.bounds, grid.total_mass()) == (((-60, 60),), 10 + 11 + 0 + 1)


REGION = np.arange(160, 205, 5)


@pytest.mark.parametrize("options", [{}, {"periodic": {"lon": 360}}])
@pytest.mark.parametrize("order", [np.array, np.sort])
@pytest.mark.parametrize("falling", [False, True])
def test_a_region_across_the_seam(order, options, falling):
    dataset = ring(order((REGION + 180) % 360 - 180)[:: -1 if falling else 1])
    wanted = (REGION - 360)[::-1] if falling else REGION
    assert same_bytes(
        draw(ld.open_grid(dataset, chunks=4, **options), 500), draw(by_hand(wanted), 500)
    )
    assert ld.open_grid(dataset, sel={"lon": "170:190"}, **options).bounds[1] == (170, 190)
    assert ld.open_grid(dataset, sel={"lon": "-175:-165"}, **options).bounds[1] == (-175, -165)
    with refused("both ends of the region"):
        ld.open_grid(dataset, sel={"lon": "-170:170"}, **options)


def test_an_uneven_circle_is_no_region():
    lon = [0, 10, 30, 100, 250, 340]
    assert same_bytes(draw(ld.open_grid(ring(lon), chunks=4), 500), draw(by_hand(lon), 500))


@pytest.mark.parametrize("centres", [np.arange(0.0, 360, 90), np.arange(45.0, 360, 90)])
def test_bounds_that_wrap(centres, tmp_path):
    dataset = with_bounds(np.add.outer(centres, [-45, 45]) % 360, centres)
    dataset.x.attrs |= EAST
    for source in every_route(dataset, tmp_path):
        assert ld.open_grid(source).bounds == ((centres[0] - 45, centres[0] + 315),)
        assert mass(source, sel={"x": "260:100"}) == (270 if centres[0] == 0 else 180)


def test_from_flags_and_a_job_file_to_a_checked_run_on_workers(tmp_path, client):
    path = saved(ring(range(0, 360, 10)), tmp_path, encoding={"v": {"chunks": (2, 5)}})
    expected = draw(by_hand(range(-60, 61, 10)), 3000)
    assert same_bytes(draw(ld.open_grid(path, sel={"lon": "-60:60"}, chunks=4), 3000), expected)
    flags = ["--sel", "lon=-60:60", "--chunks", 4, "-n", 3000, "--seed", 1]
    cli("sample", path, tmp_path / "a.zarr", *flags)
    cli("check", path, tmp_path / "a.zarr")
    (tmp_path / "job.toml").write_text(
        '[grid]\nsource = "g.zarr"\nsel = { lon = "-60:-300" }\nchunks = 4\nindex = "m.index"\n'
        '[sample]\nn = 3000\nseed = 1\n[output]\ntarget = "b.zarr"\n'
    )
    cli("run", tmp_path / "job.toml")
    assert all(
        same_bytes(ld.read_samples(tmp_path / name), expected) for name in ("a.zarr", "b.zarr")
    )


def test_changes_and_faults_beyond_the_seam(tmp_path):
    path = saved(ring(range(0, 360, 10)), tmp_path, encoding={"v": {"chunks": (2, 5)}})
    options = {
        "sel": {"lon": "300:60"},
        "index": tmp_path / "m.index",
        "quantity": "mass",
        "chunks": 4,
    }
    grid = ld.open_grid(path, **options)
    before = grid.total_mass()
    assert grid.to_zarr(tmp_path / "saved.zarr").total_mass() == before
    zarr.open_array(path / "v")[0, 1] += 1000
    assert grid.total_mass() == mass(path, **options) == before + 1000
    zarr.open_array(path / "v")[0, 1] = -1
    with refused(r"lon=370, index \(0, 1\)"):
        grid.total_mass()


@pytest.mark.parametrize("options", [{}, {"periodic": {"lon": 360}}])
def test_a_lost_column_makes_no_region(options):
    lon = np.delete(np.arange(0, 360, 10), 5)
    assert ld.open_grid(ring(lon), **options).bounds[1] == (0, 360 if options else 350)


def test_info_on_a_range_across_the_seam(tmp_path):
    path = saved(ring(range(0, 360, 10)), tmp_path)
    assert json.loads(cli("info", path, "--sel", "lon=300:60", "--json").stdout)["shape"] == [2, 13]


def test_most_of_a_falling_axis_with_its_high_end_first_is_warned_of(caplog):
    assert ld.open_grid(ring(range(170, -190, -10)), sel={"lon": "160:-160"}).shape == (2, 33)
    assert "write 160:200" in warnings_of(caplog)[0]


def test_a_grid_of_a_longitude_is_a_circle_still():
    grid = ld.open_grid(ring(range(0, 360, 10), {"standard_name": "longitude"}).rename(lon="x"))
    assert ld.open_grid(grid, sel={"x": "-60:60"}).bounds[1] == (-60, 60)
