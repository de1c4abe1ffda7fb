"""A field that would be read many times is warned of, with a cure that works."""

import ast
import re

import numpy as np
import pytest
import shapely
import xarray as xr
from rasterio.transform import Affine

import lintdask as ld
from lintdask.ground import layout
from lintdask.runtime import budget
from lintdask.runtime.cache import CACHE

from ..helpers import counted, noise, store, warnings_of
from ..sources.formats.rasters.files import written

SIDE = 120
ROWS = (10, SIDE)
COLUMNS = (SIDE, 10)
VALUES = noise(SIDE, SIDE)


@pytest.fixture(autouse=True)
def small_cache(monkeypatch, synchronous):
    """It holds a quarter of the `VALUES`."""
    for name in ("_LEAST_CACHE", "_MOST_CACHE"):
        monkeypatch.setattr(budget, name, VALUES.nbytes // 4)
    monkeypatch.setattr(layout, "MAX_JOINED", 1)  # Or these small chunks would all be one.
    CACHE.clear()


@pytest.fixture
def field(tmp_path):
    def stored(chunks, values=VALUES, dims="yx", name="f", **options):
        return store(
            tmp_path / f"{name}.zarr", values, chunks, dimension_names=list(dims), **options
        )

    return stored


def in_rows(values=VALUES):
    return ld.Grid(values, dims=["y", "x"], chunks=ROWS, quantity="mass")


def said(caplog, grid, n=20_000, **options):
    ld.sample_dataset(grid, n, seed=1, **options)
    return warnings_of(caplog)


def readings(grid, path, chunks):
    """How often the points' own pass reads each of a field's `chunks`."""
    counting, requests = counted(path)
    field = ld.open_grid(counting, interpolation="constant")
    lazy = ld.sample_dataset(grid, 20_000, seed=1, fields={"f": field})
    requests.clear()
    lazy.compute()
    return len(requests) / chunks


def cured(warning, path):
    chunks = ast.literal_eval(re.search(r"chunks=(\(.*?\))", warning)[1])
    copy = path.with_name("copy.zarr")
    ld.open_grid(path, chunks=chunks).to_zarr(copy)
    return chunks, copy


@pytest.mark.parametrize(("dims", "chunks"), [("yx", COLUMNS), ("xy", ROWS)])
def test_the_warning_tells_the_readings_and_its_cure_works(dims, chunks, field, caplog):
    grid = ld.Grid(VALUES, dims=["y", "x"], chunks=ROWS)
    path = field(chunks, dims=dims)
    assert readings(grid, path, 12) == pytest.approx(12, abs=1)
    (warning,) = warnings_of(caplog)
    assert warning.startswith("The field f would be read about 12 times")

    better, copy = cured(warning, path)
    assert better == chunks[::-1]
    assert readings(grid, copy, 12) < 2 and not warnings_of(caplog)


def test_one_warning_names_all_the_fields_and_the_mask(field, caplog):
    fields = {name: field(COLUMNS, name=name) for name in "ab"} | {"c": field(ROWS, name="c")}
    mask = field(COLUMNS, VALUES / VALUES.max(), name="mask")
    (warning,) = said(caplog, in_rows(), fields=fields, keep=mask)
    assert re.findall(r"field \w|keep", warning) == ["field a", "field b", "keep"]


def test_what_counts_is_the_chunks_that_are_decoded(field, caplog):
    grid = in_rows()
    assert not said(caplog, grid, fields={"f": field((10, 10), shards=COLUMNS)})
    assert said(caplog, grid, fields={"f": field(COLUMNS, shards=(SIDE, SIDE))})
    assert said(caplog, grid, fields={"f": {"source": field(COLUMNS), "chunks": ROWS}})


def test_there_is_no_warning_if_little_is_read(field, caplog):
    fields = {"f": field(COLUMNS)}
    grid = in_rows()
    in_memory = ld.Grid(VALUES, dims=["y", "x"], chunks=COLUMNS, quantity="mass")
    assert said(caplog, grid, None, intensity=1, fields=fields)
    assert not said(caplog, grid, 12, fields=fields)
    assert not said(caplog, in_rows(VALUES * (np.arange(SIDE) < 20)[:, None]), fields=fields)
    assert not said(caplog, grid, fields=fields, keep=shapely.box(0, 0, 15, SIDE))
    # Points are not tested where a mask is 1 throughout. To multiply it in, it has to be read.
    ones = field(COLUMNS, np.ones_like(VALUES), name="mask")
    assert not said(caplog, ld.Grid(VALUES, dims=["y", "x"], chunks=ROWS), keep=ones)
    assert said(caplog, grid, keep=ones)
    assert not said(caplog, grid, fields={"f": in_memory})
    # As bytes, it fits the cache.
    assert not said(caplog, grid, fields={"f": field(COLUMNS, VALUES.astype("u1"))})


def test_nor_beside_a_much_larger_grid(field, caplog):
    cube = ld.Grid(np.ones((12, SIDE, SIDE)), dims=["t", "y", "x"], chunks=(1, SIDE, SIDE))
    assert not said(caplog, cube, fields={"f": field(COLUMNS)})


def test_the_blocks_of_one_chunk_each_read_the_field(field, caplog):
    grid = ld.Grid(VALUES, dims=["y", "x"])
    assert not said(caplog, grid, fields={"f": field(COLUMNS)})
    (warning,) = said(caplog, grid, fields={"f": field(COLUMNS)}, block_rows=2000)
    assert "about 10 times" in warning and f"chunks=(12, {SIDE})" in warning


def test_a_finer_field_in_another_reference_system(tmp_path, caplog):
    path = written(tmp_path / "grid.tif", VALUES)
    grid = ld.open_grid(path, quantity="mass", chunks=ROWS)
    places = {"lat": np.linspace(49.61, 49.66, 240), "lon": np.linspace(14.99, 15.06, 240)}
    fine = xr.DataArray(noise(240, 240), places, name="f").chunk(lat=240, lon=10)
    fine.to_zarr(path := tmp_path / "f.zarr", consolidated=False)
    (warning,) = said(caplog, grid, fields={"f": path})
    _, copy = cured(warning, path)
    assert not said(caplog, grid, fields={"f": copy})


def test_rotated_rasters(tmp_path, caplog):
    place = Affine.rotation(40)
    strips = written(tmp_path / "rows.tif", VALUES, place, blockysize=10)
    tiles = written(tmp_path / "tall.tif", VALUES, place, tiled=True, blockxsize=16, blockysize=128)
    grid = ld.open_grid(strips, chunks=ROWS)
    tall = {"source": tiles, "chunks": (SIDE, 16)}
    (warning,) = said(caplog, grid, fields={"f": tall})
    _, copy = cured(warning, tiles)
    assert not said(caplog, grid, fields={"f": copy})
