"""Saved boxes."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from ...datasets import cells_as_boxes
from ...helpers import ROOT, cli, draw, refused, same_bytes, write_some
from ...reference import rough_grid


@pytest.fixture(scope="module")
def refined():
    return ld.Boxes.from_function(
        lambda x: 900 - (x**2).sum(axis=1), {"y": (-9, 9), "x": (-5, 7)}, quantity="log-density"
    )


@pytest.mark.slow
def test_they_come_back_as_they_were(refined, tmp_path, client):
    plain = ld.Boxes(*cells_as_boxes(*rough_grid((5, 4, 3))), chunks=5, negative="zero")
    for boxes in (refined, plain):
        saved = boxes.to_zarr(tmp_path / "b.zarr", overwrite=True)
        for again in (saved, ld.open_grid(tmp_path / "b.zarr")):
            assert isinstance(again, ld.Boxes) and repr(again) == repr(boxes)
            assert (again.error, again.evaluations) == (boxes.error, boxes.evaluations)
            assert same_bytes(draw(again, 1000), points := draw(boxes, 1000))
            assert same_bytes(again.logpdf(points), boxes.logpdf(points))
    assert xr.open_zarr(tmp_path / "b.zarr").corners.shape == (24, 8)


@pytest.mark.slow
def test_the_commands_take_them(refined, tmp_path):
    refined.to_zarr(path := tmp_path / "b.zarr")
    write_some(
        1,
        refined,
        out := tmp_path / "out.parquet",
        9000,
        seed=1,
        block_rows=4000,
        include=["index"],
    )
    flags = ["-n", 9000, "--seed", 1, "--block-rows", 4000, "--include", "index"]
    assert (
        json.loads(cli("sample", path, out, *flags, "--json").stdout)["runs"][0]["status"]
        == "resumed"
    )
    assert same_bytes(ld.read_samples(out), draw(refined, 9000))
    cli("check", path, out)
    cli("plot", path, out, "-o", tmp_path / "figure.png")
    assert f"{refined.evaluations:,} evaluations" in cli("info", path).stdout
    assert json.loads(cli("info", path, "--json").stdout)["bounds"] == [[-9, 9], [-5, 7]]
    assert "axis x" in cli("info", path, "--no-mass").stdout
    (job := tmp_path / "job.toml").write_text(
        '[grid]\nsource = "b.zarr"\nindex = "masses"\n[sample]\nn = 10\nfields = {own = "b.zarr"}\n'
        '[output]\ntarget = "job.zarr"'
    )
    assert "lintdask.Boxes" in cli("run", job, "--dry-run").stdout
    cli("run", job)
    assert (ld.read_dataset(tmp_path / "job.zarr").own > 880).all()


def test_refusals(refined, tmp_path):
    refined.to_zarr(path := tmp_path / "b.zarr")
    with refused("overwrite=True"):
        refined.to_zarr(path)
    with refused("boxes, which have no grid of values for sel"):
        ld.open_grid(path, sel={"x": 0})
    document = path / "corners" / "zarr.json"
    document.write_text(document.read_text().replace('"format": 1', '"format": 2'))
    with refused("Upgrade lintdask"):
        ld.open_grid(path)
    refined.to_zarr(path, overwrite=True)
    shutil.rmtree(path / "mins")
    with refused("mins or the maxs"):
        ld.open_grid(path)


def test_boxes_of_format_1():
    boxes = ld.open_grid(ROOT / "tests/fixtures/boxes-1/bell.zarr")
    assert (boxes.dims, boxes.bounds) == (("x", "y"), ((-4, 4), (-3, 5)))
    assert boxes.interpolate([[0, 1], [-4, 5]]).tolist() == [-1, -41]
    assert boxes.log_total_mass() == pytest.approx(np.log(np.pi) - 1, abs=0.1)
    assert boxes.error < 0.1 and boxes.evaluations > 1000
