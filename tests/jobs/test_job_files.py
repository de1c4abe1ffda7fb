"""Job files and scheduled runs."""

import codecs
import datetime as dt
import json

import numpy as np
import pytest
import xarray as xr

import lintdask as ld
from lintdask.jobs.slots import run_seed

from .. import processes
from ..helpers import cli, draw, files, noise, same_bytes, store, write_some

JOB = """\
[grid]
source = "données {x} 100%.zarr"
sel = { time = "{at:%Y-%m-%d}" }

[sample]
n = 1e3
seed = 7

[output]
target = "mes runs/{at:%Y-%m-%d}.zarr"
"""
DAY = "2027-01-02"
SEEDS = [853097633779191, 2432334131647730, 7378026720357151]


def days(first, count):
    time = np.datetime64("2027-01-01") + np.arange(first, first + count)
    return xr.Dataset({"v": (("time", "x"), np.tile(noise(9), (count, 1)))}, {"time": time})


@pytest.fixture
def site(tmp_path):
    encoding = {"v": {"chunks": (1, 9)}}
    days(0, 3).to_zarr(tmp_path / "données {x} 100%.zarr", encoding=encoding, consolidated=False)
    return tmp_path


def run(site, job=JOB, *flags, at=DAY, status=0):
    (site / "job.toml").write_bytes(job if isinstance(job, bytes) else job.encode())
    result = cli("run", site / "job.toml", "--json", f"--at={at}", *flags, status=status)
    return result.stderr if status else json.loads(result.stdout)


def points(summary, number=0):
    return ld.read_samples(summary["runs"][number]["target"]).compute()


def test_a_slot_has_its_own_points_however_often_or_late_it_fires(site):
    first = run(site, at=f"{DAY}T02:00")
    assert first["runs"][0]["target"] == str(site / "mes runs" / f"{DAY}.zarr")
    assert set(first["seconds"]) == {"masses", "split", "draw", "total"}
    for late in (f"{DAY}T23:59:59Z", "2027-01-03T00:30+01:00"):
        again = run(site, at=late)["runs"][0]
        assert (again["status"], again["seed"]) == ("unchanged", first["runs"][0]["seed"])
    assert not np.isin(points(run(site, at="2027-01-01")), points(first)).any()
    assert same_bytes(points(run(site, JOB.replace("mes runs", "moved"))), points(first))


def test_the_seed_recipe_never_changes():
    assert run_seed(7, [], None) == 7
    assert [run_seed(7, [DAY], None), run_seed(7, [], 0), run_seed(7, [DAY], 3)] == SEEDS


def test_a_failed_run_resumes(site):
    job = JOB.replace("seed = 7", "seed = 7\nblock_rows = 100")
    grid = ld.open_grid(site / "données {x} 100%.zarr", sel={"time": DAY})
    write_some(4, grid, site / "mes runs" / f"{DAY}.zarr", 1000, seed=SEEDS[0], block_rows=100)
    assert run(site, job, "--dry-run")["runs"][0]["status"] == "to be resumed"
    summary = run(site, job)
    assert (summary["runs"][0]["status"], summary["runs"][0]["blocks_written"]) == ("resumed", 6)
    assert same_bytes(points(summary), draw(grid, 1000, SEEDS[0]))


def test_the_time_is_now_by_default_and_fills_the_source(tmp_path):
    before = dt.datetime.now(dt.UTC).replace(microsecond=0)
    for year in (before.year, before.year + 1):
        store(tmp_path / f"{year}.zarr", noise(4), (4,))
    job = '[grid]\nsource = "{at:%Y}.zarr"\n[sample]\nn = 5\n[output]\ntarget = "~{at}.zarr"'
    (tmp_path / "job.toml").write_text(job)
    result = cli("run", tmp_path / "job.toml", "--json")
    summary = json.loads(result.stdout)
    assert "~{at}.zarr is taken as it is" in result.stderr
    assert before <= dt.datetime.fromisoformat(summary["at"]) <= dt.datetime.now(dt.UTC)
    assert (tmp_path / "~{at}.zarr").is_dir()


def test_realisations_share_one_pass_and_can_be_added_to(site):
    job = JOB.replace("seed = 7", "seed = 7\nrealisations = 3")
    (site / "job.toml").write_text(job, "utf-8")
    assert cli("run", site / "job.toml", "--at", DAY).stderr.count("masses: started") == 1
    more = run(site, job.replace("= 3", "= 4"))
    assert [each["status"] for each in more["runs"]] == ["unchanged"] * 3 + ["written"]
    assert more["runs"][3]["target"].endswith(f"{DAY}-0003.zarr")
    assert len(np.unique([points(more, i) for i in range(4)])) == 4000


def test_a_nightly_run_on_a_growing_store_reads_only_what_is_new(site):
    job = JOB.replace(
        '"{at:%Y-%m-%d}" }', '":{at:%Y-%m-%d}" }\nquantity = "mass"\nindex = "m.index"'
    )
    assert run(site, job, at="2027-01-03")["chunk_masses_computed"] == 3
    days(3, 1).to_zarr(site / "données {x} 100%.zarr", append_dim="time", consolidated=False)
    tonight = run(site, job, at="2027-01-04")
    assert (tonight["chunks"], tonight["chunk_masses_computed"]) == (4, 1)
    assert run(site, job, at="2027-01-03")["runs"][0]["status"] == "unchanged"


def test_a_dry_run_shows_the_plan_and_writes_nothing(site):
    job = JOB.replace("1e3", "1e9").replace("[sample]", 'index = "m.index"\n[sample]')
    before = files(site)
    plan = run(site, job, "--dry-run")
    assert (plan["n"], plan["blocks"], plan["runs"][0]["seed"]) == (10**9, 477, SEEDS[0])
    assert (
        plan["output_bytes"] == pytest.approx(8e9, rel=1e-3)
        and 2**28 < plan["worker_bytes"] < 2**30
    )
    text = cli("run", site / "job.toml", "--dry-run", "--at", DAY).stdout
    assert "7.45 GiB" in text and "worker memory" in text
    expected = run(site, job.replace("n = 1e9", "intensity = 100"), "--dry-run")
    assert expected["n"] == round(100 * np.trapezoid(noise(9))) and expected["n_is_expected"]
    assert files(site).keys() - before.keys() == {"job.toml"}


def test_a_dry_run_finds_what_the_run_would(site):
    assert "memory_limit is 'lots'" in run(
        site, JOB + '[cluster]\nmemory_limit = "lots"', "--dry-run", status=2
    )
    assert "not a mass index" in run(
        site, JOB.replace("seed = 7", 'index = "job.toml"'), "--dry-run", status=2
    )
    run(site)
    changed = run(site, JOB.replace("[sample]", "extent = [0, 5]\n[sample]"), "--dry-run")
    assert "other grid options" in changed["runs"][0]["status"]


@pytest.mark.slow
def test_an_ascii_locale(site):
    (site / "job.toml").write_text(JOB, "utf-8")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "DASK_SCHEDULER": "sync"}
    processes.run(*processes.LINTDASK, "run", site / "job.toml", "--at", DAY, **plain)
    assert ld.read_samples(site / "mes runs" / f"{DAY}.zarr").shape == (1000, 1)


def test_every_option(tmp_path):
    store(tmp_path / "g.zarr", noise(2, 4, 6), (1, 2, 3))
    np.save(tmp_path / "lat.npy", [-80, -20, 0, 30, 85])
    job = """
        format = 1
        [grid]
        source = "g.zarr"
        isel = { 0 = -1 }
        dims = ["lat", "lon"]
        coords = { lat = "lat.npy" }
        extent = { lon = [0, 360] }
        chunks = [2, 6]
        centering = "cell"
        interpolation = "constant"
        quantity = "log-density"
        periodic.lon = 360
        measure = ["latitude", "linear"]
        missing = "error"
        negative = "zero"
        storage_options = {}
        [sample]
        n = 500
        seed = 7
        qmc = true
        shuffle = true
        dtype = "float32"
        block_rows = 1e2
        index = "m.index"
        [output]
        target = "out.parquet"
        overwrite = true
        storage_options = {}
        [cluster]
        workers = 2
        threads = 1
        memory_limit = "1GiB"
        wait = 5
    """
    grid = ld.Grid(
        noise(2, 4, 6)[1],
        coords={0: [-80, -20, 0, 30, 85]},
        extent={1: (0, 360)},
        chunks=(2, 6),
        centering="cell",
        interpolation="constant",
        quantity="log-density",
        periodic={1: 360},
        measure={0: "latitude"},
    )
    expected = draw(grid, 500, 7, qmc=True, shuffle=True, dtype="float32", block_rows=100)
    assert same_bytes(points(run(tmp_path, job)), expected)
    assert run(tmp_path, job)["chunk_masses_computed"] == 0


WINDOWS = JOB.replace("\n", "\r\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "saved",
    [
        WINDOWS.encode("utf-8-sig"),
        WINDOWS.encode("utf-16"),
        codecs.BOM_UTF16_BE + WINDOWS.encode("utf-16-be"),
        WINDOWS.encode("utf-16-le"),
        JOB.replace("\n", "\r").encode(),
        JOB.replace("1e3", '"1e3"').encode(),
        JOB.replace("1e3", "1_000").encode(),
        JOB.replace("1e3", "1000.0").encode(),
    ],
    ids=["BOM", "UTF-16", "UTF-16 BE", "UTF-16 without BOM", "CR", "quoted", "underscore", "point"],
)
def test_files_as_people_save_them(saved, site):
    summary = run(site, saved)["runs"][0]
    assert (summary["n"], summary["seed"]) == (1000, SEEDS[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", "line 7: [sample] has no key 'sead'. Did you mean 'seed'?"),
        ("[output]", "[ouput]", "line 9: a job has no table 'ouput'. Did you mean 'output'?"),
        (
            "seed = 7",
            'quantity = "mass"',
            "line 7: [sample] has no key 'quantity'. It belongs in [grid]",
        ),
        ("1e3", "1.000", "line 6: n is '1.000', which is ambiguous"),
        ("1e3", '"1,000"', "line 6: n is '1,000', which is ambiguous"),
        ("1e3", "1,000", "line 6: not valid TOML"),
        ("1e3", "2.5", "line 6: n is 2.5"),
        ("n = 1e3", "", "either n or intensity"),
        ("seed = 7", 'qmc = "false"', "line 7: qmc is 'false', but must be true or false"),
        ("seed = 7", "qmc = True", "lower case"),
        ("mes runs/", "mes\\runs/", "line 10: target holds the control character '\\r'"),
        ("mes runs/", "C:\\Users\\", "line 10: not valid TOML"),
        ("mes runs/", "mes\\\\runs/", "line 10: target is mes\\runs/"),
        ('"données {x} 100%.zarr"', "“g.zarr”", "typographic quotes"),
        ("/{at:%Y-%m-%d}", "/{at:yyyy}", "line 10: {at:yyyy} is not a time format"),
        ('target = "mes', '# "mes', "the job has no target"),
        ("[grid]", "format = 2\n[grid]", "line 1: the job has format 2"),
    ],
)
def test_mistakes_get_their_line_and_cause(old, new, message, site):
    assert message in run(site, JOB.replace(old, new), status=2)
    assert not (site / "mes runs").exists()


def test_a_legacy_code_page_is_not_guessed(site):
    assert "line 2: the byte 0xe9 is not UTF-8" in run(site, JOB.encode("cp1252"), status=2)


def test_a_bad_time_or_path(site):
    assert "not an ISO 8601 time" in run(site, at="01/02/2027", status=2)
    assert "selects nothing" in run(site, at="2030-01-01", status=2)
    assert "no job file" in cli("run", site / "absent.toml", status=2).stderr
