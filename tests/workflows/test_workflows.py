"""Everything in workflows/ that one machine can run."""

import datetime as dt
import json
import re
import runpy
import shlex
import sys
from types import SimpleNamespace

import kubernetes_validate
import pytest
import yaml

import lintdask as ld

from ..helpers import ROOT, cli
from ..processes import Processes, run
from ..project.test_docs import assert_prints_what_is_shown

WORKFLOWS = ROOT / "workflows"


@pytest.fixture
def site(tmp_path):
    run(sys.executable, WORKFLOWS / "prepare.py", tmp_path / "data")
    return tmp_path / "data"


def here(text, site):
    """Turn the paths of the image into this machine's."""
    places = {"/data": site, "/app/workflows": WORKFLOWS}
    return re.sub("(?<![\\w/])(/data|/app/workflows)", lambda found: str(places[found[0]]), text)


def assert_one_sound_run(site):
    (target,) = (site / "runs").iterdir()
    assert abs(dt.date.fromisoformat(target.stem) - dt.datetime.now(dt.UTC).date()).days <= 1
    # The day, and so the seed, is not the test's to choose.
    assert cli("check", site / "lightning.zarr", target, "--alpha", 1e-9).stdout.startswith(
        "passed"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cosmology", "population", "posterior"])
def test_an_example(name, tmp_path):
    printed = run(sys.executable, WORKFLOWS / "examples" / f"{name}.py", tmp_path).stdout
    assert "passed: " in printed
    if name == "posterior":  # The page shows the output of no other.
        assert_prints_what_is_shown(printed, ROOT / "docs" / "examples.md")
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_ensemble_job(site):
    runs = json.loads(cli("run", site / "ensemble.toml", "--json").stdout)["runs"]
    assert len({each["seed"] for each in runs}) == 100
    assert ld.read_samples(site / "ensemble" / "midsummer-0099.parquet").shape == (10_000, 2)


@pytest.mark.slow
def test_the_command_of_the_crontab(site):
    *schedule, command = (
        (WORKFLOWS / "schedulers" / "crontab").read_text().splitlines()[-1].split(None, 5)
    )
    assert schedule == ["0", "2,3,4", "*", "*", "*"] and "%" not in command
    run("/bin/sh", "-c", here(command, site))
    assert "Wrote" in (site / "nightly.log").read_text()
    assert_one_sound_run(site)


@pytest.mark.slow
def test_the_cronjob_is_valid_and_its_command_runs(site):
    manifest = yaml.safe_load((WORKFLOWS / "schedulers" / "cronjob.yaml").read_text())
    kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)
    (container,) = manifest["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    run(*(here(word, site) for word in container["command"]))
    assert_one_sound_run(site)


@pytest.mark.slow
def test_the_slurm_script_with_stand_ins_for_sbatch_and_scancel(site, tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    tools, log = tmp_path / "bin", shlex.quote(str(tmp_path / "worker.log"))
    tools.mkdir()
    scripts = {
        "sbatch": f'bash -c "$(cat "$1")" >>{log} 2>&1 &\n'
        f"echo Submitted batch job $! | tee -a {log}",
        "scancel": 'kill "$1" 2>/dev/null || true',
    }
    for name, script in scripts.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    script = here((WORKFLOWS / "schedulers" / "nightly.sbatch").read_text(), site)
    with Processes(tmp_path) as processes:
        start = f"PATH={shlex.quote(str(tools))}:$PATH\n{script}"
        job = processes.start(
            "bash", "-c", start, "job", "--jobs=1", "--cores=1", "--host=127.0.0.1"
        )
        assert job.wait(120) == 0, job.said()
    assert "Submitted batch job" in (tmp_path / "worker.log").read_text()
    assert_one_sound_run(site)


@pytest.fixture
def slurm_cluster():
    return SimpleNamespace(**runpy.run_path(str(WORKFLOWS / "schedulers" / "slurm_cluster.py")))


@pytest.mark.parametrize(
    ("shown", "time"),
    [
        ("BatchFlag=1\n   CronJob=Yes", "2027-01-31T02:00:00+00:00"),
        ("BatchFlag=0", None),
    ],
    ids=["scrontab", "salloc"],
)
def test_slurm_jobs_that_note_no_time(slurm_cluster, shown, time, monkeypatch):
    """Debian's Slurm has no scrontab, so this stands in for what scontrol shows of its jobs."""
    monkeypatch.setenv("PATH", "")
    shown = f"JobId=7\n   SubmitTime=1801274400 EligibleTime=1801360800\n   Restarts=3 {shown}"
    assert slurm_cluster.Head("7", shown).scheduled_time() == time


@pytest.mark.parametrize(
    ("answer", "does"),
    [
        ("JobState=RUNNING Restarts=1 BatchFlag=1", "start"),
        ("Unable to contact slurm controller", "start"),
        ("JobState=RUNNING Restarts=12 BatchFlag=1", ""),
        ("JobState=PENDING Restarts=2 BatchFlag=1", "cancel"),
        ("JobState=FAILED Restarts=1 BatchFlag=1", "cancel"),
        ("slurm_load_jobs error: Invalid job id specified", "cancel"),
    ],
)
def test_a_slurm_worker_starts_only_for_its_own_head_job(slurm_cluster, answer, does):
    guard = slurm_cluster.Head("7", "JobId=7\n   Restarts=1").guard(["echo", "cancel"])
    script = f"scontrol() {{ echo {shlex.quote(answer)}; }}\n{guard}\necho start"
    assert run("bash", "-c", script).stdout.strip() == does


@pytest.mark.slow
def test_compiling_the_kernels_leaves_nothing_to_compile(site):
    run(sys.executable, WORKFLOWS / "compile_kernels.py")
    env = {"DASK_SCHEDULER": "synchronous", "NUMBA_DEBUG_CACHE": "1"}
    said = run("lintdask", "run", site / "nightly.toml", **env).stdout
    assert "data loaded" in said and "saved" not in said
