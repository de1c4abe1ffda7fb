"""What users are told: how things were matched, what is not covered, and what to do."""

import json
import re
import shlex

import numpy as np
import pytest
import shapely

import lintdask as ld

from ...helpers import cli, draw, warnings_of
from .common import column, geotiff, labelled

pytestmark = pytest.mark.usefixtures("synchronous")

JOB = """
[grid]
source = "people.tif"
[sample]
n = 100
keep = "land.tif"
fields = { old = "ages.tif", height = "height.tif", code = "code.npy" }
[output]
target = "out.parquet"
"""


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    geotiff("people.tif", np.ones((4, 8)))
    geotiff("ages.tif", np.ones((3, 4, 8)), bands=["young", "adult", "old"])
    geotiff("land.tif", np.eye(4, 6, dtype="f4"))
    geotiff("height.tif", np.ones((9, 9)), (1e5, 0, 1e6, 0, -1e5, 6.6e6), "EPSG:3857")
    np.save("code.npy", np.ones((4, 8), int))
    (tmp_path / "job.toml").write_text(JOB)


@pytest.mark.slow
def test_info_the_dry_run_and_the_record_show_the_match(town):
    fields = ["--field", "old=ages.tif", "--field", "height=height.tif", "--field", "code=code.npy"]
    before = [
        ("info", "people.tif", *fields, "--keep", "land.tif"),
        ("run", "job.toml", "--dry-run"),
    ]
    results = [cli(*command) for command in before]
    for result in results:
        assert re.search(
            r"does not cover the grid: about 2[456] %", " ".join(result.stderr.split())
        )
    matches = [json.loads(cli(*command, "--json").stdout)["matches"] for command in before]
    assert matches[0] == matches[1]
    assert matches[0]["field code"]["axes"] == {"y": "y", "x": "x"}

    cli("run", "job.toml")
    for result in [*results, cli("info", "out.parquet")]:
        text = " ".join(result.stdout.split())
        for said in (
            "by its coordinates selected: band old, by its name linear interpolation, by default",
            "after transforming the points to WGS 84 / Pseudo-Mercator linear",
            "by its shape constant interpolation, as it is stored as whole numbers",
            "constant interpolation, as it holds only 0 and 1",
        ):
            assert said in text
    assert "passed" in cli("check", "people.tif", "out.parquet").stdout


@pytest.mark.parametrize(
    "flags",
    [
        ["--field", "share=ages.tif"],
        ["--field", "a share=ages.tif"],
        ["--keep", "ages.tif"],
        ["--field", "share=mixed.npz"],
    ],
)
def test_the_flag_that_an_error_advises_works(town, flags):
    np.savez("mixed.npz", a=np.ones((4, 8)), b=np.ones((4, 8)))
    command = ["sample", "people.tif", "out.parquet", "-n", 9, *flags]
    error = " ".join(cli(*command, status=2).stderr.split())
    cli(*command, *shlex.split(re.search(r"\((--(field|keep)-option .*?)\)", error)[1]))


def test_the_table_that_an_error_advises_works_in_a_job_file(town, tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace("old =", "share ="))
    error = " ".join(cli("run", "job.toml", status=2).stderr.split())
    assert '{"share": {"source": ..., "isel": ...}} in Python, the same table in a job' in error
    table = 'share = { source = "ages.tif", isel = { band = 0 } }'
    (tmp_path / "job.toml").write_text(JOB.replace('old = "ages.tif"', table))
    cli("run", "job.toml")


def share_in(caplog):
    (warning,) = warnings_of(caplog)
    return float(re.search(r"bout ([\d.]+) %", warning)[1])


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [1, 7, 200])
def test_the_share_of_the_mass_that_is_outside_is_warned_of_once(chunks, caplog):
    x = np.linspace(0, 1, 200)
    grid = ld.Grid(labelled(x, x=x), chunks=chunks)
    half = labelled([1.0, 0.9], x=[0.5, 2])
    column(grid, half)
    assert share_in(caplog) == pytest.approx(25, abs=1.5)
    column([grid, grid], half, shuffle=True)
    assert share_in(caplog) == pytest.approx(25, abs=1.5)
    draw(grid, 9, keep=half)  # Of a mask, it is the share of the grid's extent.
    assert share_in(caplog) == pytest.approx(50, abs=1.5)
    column(grid, half, keep=lambda p: p[:, 0] < 0.6)
    assert share_in(caplog) == pytest.approx(100 * 25 / 36, abs=4)


def test_nothing_is_said_where_no_point_can_be_outside(caplog):
    line = np.arange(9.0)
    east = labelled(np.ones((2, 2)), y=[0, 8], x=[4, 8])
    column(ld.Grid(labelled(np.ones((9, 9)) * (line > 4), y=line, x=line)), east)
    column(ld.Grid(labelled(np.ones((9, 9)), y=line, x=line)), east, keep=shapely.box(5, 1, 6, 2))
    assert not warnings_of(caplog)


def test_what_only_concerns_a_density_is_not_said_of_a_field(caplog):
    classes = labelled([1, 2], x=[0, 1]).assign_attrs(flag_meanings="land sea")
    column(ld.Grid(labelled([1, 1], x=[0, 1])), classes)
    assert not warnings_of(caplog)
