"""A mask that is constant in the grid's cells is multiplied in, and means what thinning does."""

import json
import logging
from unittest import mock

import numpy as np
import pytest
import xarray as xr
import zarr
from astropy.io import fits

import lintdask as ld
from lintdask.domains.lattice.domain import Lattice
from lintdask.runtime.cache import CACHE
from lintdask.sampling import request
from lintdask.sampling.index import MassIndex
from lintdask.storage.locations import Location

from ..helpers import cli, counted, draw, files, refused, same_bytes, store, warnings_of, write_some

pytestmark = pytest.mark.usefixtures("synchronous")

COUNTS = 4.0 * (1 + np.arange(48).reshape(6, 8) % 5)
CHANCES = np.arange(48).reshape(6, 8) * 7 % 5 / 4
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.5, "CDELT2": 0.5, "CRVAL1": 30}


def cells(values=COUNTS, **options):
    return ld.Grid(values, **{"quantity": "mass", "chunks": (3, 4)} | options)


def stored(path, **options):
    return ld.open_grid(path, quantity="mass", chunks=(3, 4), **options)


def thinning():
    """Draw as earlier releases did."""
    return mock.patch.object(request, "_multipliers", lambda masks: [])


def is_thinned(grid, keep, path):
    return ld.write_samples(grid, path / "run.zarr", 50, keep=keep).record["thinning"] is not None


GRIDS = {
    "amounts": cells,
    "a density on uneven cells": lambda values: ld.Grid(
        values, [np.arange(6.0) ** 2, np.arange(8.0)], interpolation="constant", chunks=4
    ),
    "a periodic axis": lambda values: ld.Grid(values, interpolation="constant", periodic={1: 8}),
    "rotated": lambda values: cells(values, affine=[[0.8, -0.6, 10], [0.6, 0.8, 0]]),
    "a sky image": lambda values: cells(fits.PrimaryHDU(values, fits.Header(SKY))),
    "HEALPix": lambda values: ld.Grid(values.ravel(), healpix="nested", chunks=20),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_the_points_are_those_of_the_grid_of_the_products(kind):
    keep = CHANCES.ravel() if kind == "HEALPix" else CHANCES
    ways = [{}, {"qmc": True, "dtype": "float32"}, {"counts": "rounded", "shuffle": True}]
    for options in ways:
        expected = draw(GRIDS[kind](COUNTS * CHANCES), 500, **options)
        assert same_bytes(draw(GRIDS[kind](COUNTS), 500, keep=keep, **options), expected)


def test_a_list_of_densities():
    def both(values):
        return [cells(values), cells(2 * values, chunks=5)]

    assert same_bytes(draw(both(COUNTS), 500, keep=CHANCES), draw(both(COUNTS * CHANCES), 500))


def test_a_map_for_every_band_of_healpix_maps():
    bands = np.stack([COUNTS.ravel(), 3 * COUNTS.ravel()])
    found = draw(ld.Grid(bands, healpix="ring"), 500, keep=ld.Grid(CHANCES.ravel(), healpix="ring"))
    assert same_bytes(found, draw(ld.Grid(bands * CHANCES.ravel(), healpix="ring"), 500))


@pytest.mark.parametrize(
    ("grid", "keep"),
    [
        (ld.Grid(COUNTS), CHANCES > 0),
        (cells(), ld.Grid(CHANCES, centering="cell")),
        (cells(extent=[(0, 6), (0, 8)]), cells(CHANCES, extent=[(0, 6), (1e-7, 8)])),
        (cells(extent=[(0, 3), (0, 8)]), cells(np.eye(12, 8), extent=[(0, 3), (0, 8)])),
        (cells(extent=[(0, 6), (0, 8)]), cells(CHANCES, extent=[(0, 6), (2.6, 2.9)])),
        (cells(affine=[[1, 1, 0], [0, 1, 0]]), cells(CHANCES, affine=[[1, 1, 0.5], [0, 1, 0]])),
        (ld.Grid(COUNTS.ravel(), healpix="ring"), ld.Grid(CHANCES.ravel(), healpix="nested")),
        ([cells(), ld.Grid(COUNTS)], cells(CHANCES)),
    ],
    ids=["linear", "a slope", "shifted", "finer", "inside", "moved", "reordered", "a list"],
)
def test_any_other_mask_thins(grid, keep, tmp_path):
    assert is_thinned(grid, keep, tmp_path)


def test_a_variable_beside_the_grid_on_longitudes_that_float32_has_stretched(tmp_path):
    lon = ("lon", np.float32(0.05 + 0.1 * np.arange(3600)), {"units": "degrees_east"})
    ones = ("lon", np.ones(3600))
    data = xr.Dataset({"people": ones, "land": ones}, {"lon": lon})
    grid = ld.open_grid(data, variable="people", quantity="mass")
    assert np.ptp(grid.bounds) > 360
    assert not is_thinned(grid, "land", tmp_path)


def test_an_edge_a_turn_away_cuts_a_cell_too(tmp_path):
    def ring(middles):
        return xr.DataArray(np.ones(4), {"lon": ("lon", middles, {"units": "degrees_east"})})

    middles = np.arange(4) * 10.0
    assert is_thinned(cells(ring(middles), chunks=4), ring(middles + 365), tmp_path)


def test_the_cell_around_the_wrap_must_have_one_value(tmp_path):
    grid = ld.Grid(np.ones(4), interpolation="constant", periodic={0: 4})
    ends_apart = ld.Grid([1.0, 1, 1, 1, 0], interpolation="constant")
    assert is_thinned(grid, ends_apart, tmp_path)


def test_the_columns_tell_of_the_density_itself_and_of_the_mass_that_is_kept():
    include = ["density", "weight", "index"]
    data = ld.sample_dataset(cells(), 300, keep=CHANCES, include=include, fields={"m": CHANCES})
    data = data.compute()
    at = (data.dim_0_index, data.dim_1_index)
    np.testing.assert_array_equal(data.density, COUNTS[at])
    np.testing.assert_array_equal(data.m, CHANCES[at])
    assert data.m.min() > 0
    assert data.weight.sum() == pytest.approx((COUNTS * CHANCES).sum(), rel=1e-12)


def test_an_intensity_goes_by_the_mass_that_is_kept():
    found = draw(cells(), None, keep=CHANCES, intensity=3)
    assert same_bytes(found, draw(cells(COUNTS * CHANCES), None, intensity=3))


def test_values_far_below_a_masked_peak_keep_their_proportions():
    options = {"interpolation": "constant", "centering": "cell", "extent": (0, 3)}
    logs = ld.Grid([5000.0, 0, np.log(4)], quantity="log-density", **options)
    tiny = ld.Grid(np.float32([1, 1e-30, 4e-30]), **options)
    for grid, keep, expected in [
        (logs, np.array([False, True, True]), [0, 60, 240]),
        (logs, np.array([0, 1, 0.5]), [0, 100, 200]),
        (tiny, np.float32([0, 2e-20, 1e-20]), [0, 100, 200]),
    ]:
        points = draw(grid, 300, keep=keep, counts="rounded")
        assert np.histogram(points, range(4))[0].tolist() == expected


@pytest.mark.parametrize("wrong", [1.5, -1, np.inf, np.uint8(2)])
def test_a_value_beyond_0_and_1_is_refused_with_its_place(wrong):
    keep = np.ones((6, 8), np.asarray(wrong).dtype)
    keep[[4, 5], [6, 0]] = wrong
    with refused(rf"keep is {wrong} at .*index \(4, 6\), but must lie between 0 and 1"):
        ld.sample(cells(), 10, keep=keep)


def test_the_densitys_own_faults_are_refused_also_under_the_mask():
    keep = np.arange(48).reshape(6, 8) < 24
    with refused(r"negative \(-1\) at .*index \(3, 0\), and at 23 other points"):
        ld.sample(cells(np.where(keep, COUNTS, -1)), 10, keep=keep)


def test_nothing_kept_is_told_from_nothing_there():
    for options in ({"n": 10}, {"intensity": 1}):
        with refused("keep is nowhere above 0"):
            ld.sample(cells(), keep=np.zeros((6, 8)), **options)
    with refused("no mass to draw from"):
        ld.sample(cells(0 * COUNTS), 10, keep=CHANCES)


def test_gaps_and_missing_values_are_told_once(tmp_path, caplog):
    caplog.set_level(logging.INFO, "lintdask")
    coords = {"y": np.arange(6.0), "x": np.arange(8.0)}
    grid = cells(xr.DataArray(np.where(CHANCES == 1, np.nan, COUNTS), coords))
    keep = xr.DataArray(CHANCES, coords)[:3]
    run = ld.write_samples(grid, tmp_path / "run.zarr", 50, keep=keep, fields={"m": keep[:, :4]})
    assert run.record["thinning"] is None
    assert sum("values are missing, and" in message for message in caplog.messages) == 1
    of_field, of_keep = warnings_of(caplog)
    assert "of the mass that is kept lies outside" in of_field
    assert "keep does not cover the grid: about 50 %" in of_keep


def test_the_grid_and_the_mask_are_read_once_for_the_masses(tmp_path):
    grid, of_grid = counted(store(tmp_path / "grid.zarr", COUNTS, (3, 4)))
    mask, of_mask = counted(store(tmp_path / "mask.zarr", CHANCES, (3, 4)))
    grid = stored(grid)
    mask = stored(mask)
    of_grid.clear()
    of_mask.clear()
    ld.sample(grid, 1000, keep=mask)
    # A reader also tries its first chunk in a second way.
    assert len(set(of_grid)) == len(set(of_mask)) == 4
    assert max(len(of_grid), len(of_mask)) < 8


def test_once_its_masses_are_known_the_grid_is_not_read_where_the_mask_is_0():
    keep = np.zeros((6, 8), bool)
    keep[4, 5] = True
    expected = draw(cells(), 100, keep=keep)
    grid = cells()
    grid.total_mass()
    with mock.patch.object(Lattice, "prepare", autospec=True, side_effect=Lattice.prepare) as spy:
        assert same_bytes(draw(grid, 100, keep=keep), expected)
    assert {call.args[1] for call in spy.call_args_list} == {3}


@pytest.mark.parametrize("value", [0, 0.125, 7])
def test_a_mask_that_changes_before_the_points_are_computed_is_refused(value, tmp_path):
    path = store(tmp_path / "mask.zarr", CHANCES, (3, 4), compressors=None)
    array = CHANCES.copy()
    samples = [ld.sample(cells(), 1000, keep=keep) for keep in (path, array)]
    zarr.open_array(path)[0, 1] = array[0, 1] = value
    CACHE.clear()
    for points in samples:
        with refused("changed after", RuntimeError):
            points.compute()


def test_an_index_serves_the_grid_and_each_of_its_products(tmp_path):
    path = store(tmp_path / "grid.zarr", COUNTS, (3, 4))
    mask = store(tmp_path / "mask.zarr", np.stack([CHANCES, 1 - CHANCES]), (1, 3, 4))
    index = tmp_path / "masses.index"
    stored(path, index=index).total_mass()
    own = MassIndex(Location.of(index)).entries()

    def points(grid, layer):
        return draw(grid, 300, keep=stored(mask, isel={0: layer}, dims=["z", *grid.dims]))

    kept = stored(path, index=index)
    for _ in range(2):
        for layer, chances in enumerate(zarr.open_array(mask)[...]):
            expected = draw(cells(COUNTS * chances), 300)
            assert same_bytes(points(stored(path, index=index), layer), expected)
            assert same_bytes(points(kept, layer), expected)
        zarr.open_array(mask)[1, :3, :4] = 0.5
    assert same_bytes(draw(kept, 300, keep=CHANCES / 2), draw(cells(COUNTS * CHANCES / 2), 300))
    assert np.isin(own, MassIndex(Location.of(index)).entries()).all()
    assert stored(path, index=index).total_mass() == COUNTS.sum()


@pytest.mark.slow
def test_a_run_resumes_repeats_checks_and_refuses_another_mask(tmp_path):
    mask = store(tmp_path / "mask.zarr", CHANCES, (2, 8))
    target = tmp_path / "run.zarr"
    options = {"n": 2000, "seed": 3, "block_rows": 500, "keep": mask}
    write_some(2, cells(), target, **options)
    assert ld.write_samples(cells(), target, **options).status == "resumed"
    assert ld.write_samples(cells(), target, **options).status == "unchanged"
    assert same_bytes(ld.read_samples(target), draw(cells(COUNTS * CHANCES), 2000, 3))
    assert ld.check(cells(), ld.read_samples(target), keep=mask)
    assert not ld.check(cells(), draw(cells(COUNTS * CHANCES**2), 20_000), keep=mask)
    zarr.open_array(mask)[0, 0] = 1
    with refused("keep .* have changed", FileExistsError):
        ld.write_samples(cells(), target, **options)


def test_a_thinned_run_stays_if_finished_and_is_drawn_afresh_if_not(tmp_path, caplog):
    options = {"n": 2000, "block_rows": 500, "keep": CHANCES}
    with thinning():
        ld.write_samples(cells(), tmp_path / "done.zarr", seed=3, **options)
        write_some(2, cells(), tmp_path / "half.zarr", seed=3, **options)
    before = files(tmp_path / "done.zarr")
    assert ld.write_samples(cells(), tmp_path / "done.zarr", **options).status == "unchanged"
    assert files(tmp_path / "done.zarr") == before
    assert not warnings_of(caplog)

    assert ld.write_samples(cells(), tmp_path / "half.zarr", **options).status == "written"
    assert "drawn afresh, from its recorded seed" in "".join(warnings_of(caplog))
    ld.write_samples(cells(), tmp_path / "new.zarr", seed=3, **options)
    assert files(tmp_path / "half.zarr") == files(tmp_path / "new.zarr")


def test_a_dry_run_expects_the_exact_count(tmp_path):
    store(tmp_path / "grid.zarr", COUNTS, (3, 4))
    store(tmp_path / "mask.zarr", CHANCES, (3, 4))
    (tmp_path / "job.toml").write_text(
        'grid = { source = "grid.zarr", quantity = "mass" }\n'
        'sample = { intensity = 10, keep = "mask.zarr", seed = 1 }\n'
        'output = { target = "run.zarr" }\n'
    )
    result = cli("run", tmp_path / "job.toml", "--dry-run", "--json")
    assert json.loads(result.stdout)["n"] == 10 * (COUNTS * CHANCES).sum()


def test_on_a_cluster(tmp_path, client):
    expected = draw(cells(COUNTS * CHANCES), 500)
    lazy = xr.DataArray(CHANCES).chunk(5).data
    for keep in (CHANCES, lazy, store(tmp_path / "mask.zarr", CHANCES, (2, 8))):
        assert same_bytes(draw(cells(), 500, keep=keep), expected)
    with refused("keep is 2 at"):
        ld.sample(cells(), 10, keep=2 * (CHANCES > 0))
