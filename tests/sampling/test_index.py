"""The mass index."""

import os
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld

from ..helpers import counted, draw, files, mass, noise, refused, same_bytes, store


@pytest.fixture
def source(tmp_path):
    return store(tmp_path / "g.zarr", noise(12, 8), (4, 4))


def first_pass(source, **options):
    """The chunks that the masses read, having checked the points against those without an index."""
    counting, requests = counted(source)
    index = source.with_name("masses.index")
    points = ld.sample(ld.open_grid(counting, **options), 500, seed=1, index=index)
    read = sorted(key for key in requests if key.count("/") > 1 + key.startswith("time"))
    assert same_bytes(points, draw(ld.open_grid(source, **options), 500))
    return read


def test_only_changed_chunks_are_read_again(source):
    before = files(source)
    assert len(first_pass(source, chunks=4)) == 6
    assert files(source) == before
    assert first_pass(source, chunks=4) == []
    zarr.open_array(source)[5, 5] = 100
    (source / "c/2/0").unlink()
    assert first_pass(source, chunks=4) == ["c/1/1"]


def test_a_rewrite_that_keeps_size_and_modification_time(tmp_path):
    source = store(tmp_path / "g.zarr", noise(4, 4), (4, 4), compressors=None)
    first_pass(source)
    status = (source / "c/0/0").stat()
    zarr.open_array(source)[0, 0] = 100
    os.utime(source / "c/0/0", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert first_pass(source) == ["c/0/0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        {"extent": (0, 5)},
        {"centering": "cell"},
        {"quantity": "log-density"},
        {"periodic": {0: 12, 1: 8}},
        {"isel": {0: slice(1, 9)}},
        {"isel": {0: 3}},
    ],
    ids=str,
)
def test_other_options_have_their_own_entries(source, other):
    first_pass(source, chunks=4)
    first_pass(source, chunks=4, isel={0: 2})
    assert first_pass(source, chunks=4, **other)
    assert first_pass(source, chunks=4, **other) == first_pass(source, chunks=4) == []


def test_changed_packing_is_a_change(source):
    first_pass(source)
    zarr.open_array(source).attrs["add_offset"] = 5
    assert first_pass(source)


@pytest.mark.slow
@pytest.mark.parametrize(("quantity", "again"), [("mass", [3]), ("density", [2, 3])])
def test_a_growing_store(quantity, again, tmp_path):
    """With vertices the former last step gains a cell, and so has a new mass."""
    whole = xr.Dataset({"v": (("time", "x"), noise(4, 6))}, {"time": np.arange(4.0)})
    source = tmp_path / "g.zarr"
    whole.isel(time=slice(3)).to_zarr(
        source, encoding={"v": {"chunks": (1, 6)}}, consolidated=False
    )
    first_pass(source, quantity=quantity)
    whole.isel(time=[3]).to_zarr(source, append_dim="time", consolidated=False)
    assert first_pass(source, quantity=quantity) == [f"v/c/{step}/0" for step in again]


def test_a_fault_is_still_reported_from_the_index(source, tmp_path):
    zarr.open_array(source)[5, 5] = -1
    for _ in range(2):
        with refused(r"index \(5, 5\)"):
            ld.open_grid(source, index=tmp_path / "masses.index").total_mass()


@pytest.mark.parametrize("keep", [5, 30, -1])
def test_a_damaged_index_is_rebuilt(source, keep, caplog):
    first_pass(source)
    index = source.with_name("masses.index")
    whole = index.read_bytes()
    index.write_bytes(whole[:keep])
    assert first_pass(source) and "damaged" in caplog.text
    assert index.read_bytes() == whole


def test_refusals(source, tmp_path):
    (tmp_path / "thesis.tex").write_text("years")
    for path in (tmp_path / "thesis.tex", source):
        with refused("not a mass index", FileExistsError):
            draw(ld.open_grid(source), index=path)
    assert (tmp_path / "thesis.tex").read_text() == "years"
    for values in (np.ones(3), da.from_zarr(str(source))):
        with refused("an index needs a stored grid"):
            draw(ld.Grid(values), index=tmp_path / "masses.index")


def test_a_fault_that_is_a_packed_zero_is_not_reused(tmp_path):
    attrs = {"scale_factor": 1.0, "add_offset": -0.25}
    path = store(tmp_path / "g.zarr", np.array([0, 2], "i2"), (2,), attributes=attrs)
    strict = ld.open_grid(path, index=tmp_path / "m.index")
    domain = strict._density.domain
    domain.rules = replace(domain.rules, packing=replace(domain.rules.packing, zero_slack=0.0))
    with refused("negative"):
        strict.total_mass()
    assert mass(path, index=tmp_path / "m.index") == 0.875
