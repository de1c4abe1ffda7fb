import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import lintdask as ld

from ..helpers import cli, draw, noise, same_bytes, store
from ..processes import LINTDASK, environment, run


@pytest.fixture
def source(tmp_path):
    return store(tmp_path / "g.zarr", noise(3, 6, 8), (1, 3, 8), dimension_names=["t", "y", "x"])


def test_help_imports_nothing_heavy():
    said = run(sys.executable, "-X", "importtime", "-m", "lintdask", "--help")
    imported = {line.rpartition("|")[2].strip() for line in said.stderr.splitlines()}
    assert "click" in imported and "sample" in said.stdout
    assert not imported & {"dask", "distributed", "numba", "xarray", "numpy", "zarr"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "grid", "sample"),
    [
        ("--isel t=-1 --sel x=2:5", {"isel": {"t": -1}, "sel": {"x": slice(2, 5)}}, {}),
        (
            "--isel 0=1: --dims a,b,c --chunks 1,2,-1",
            {"isel": {0: slice(1, 3)}, "chunks": (1, 2, 8)},
            {},
        ),
        (
            "--extent y=-90:90 --measure y=latitude",
            {"extent": {1: (-90, 90)}, "measure": {1: "latitude"}},
            {},
        ),
        (
            "--coords t=0,1,3,9 --quantity mass",
            {"coords": {0: [0, 1, 3, 9]}, "quantity": "mass"},
            {},
        ),
        ("--centering cell --periodic x=8", {"centering": "cell", "periodic": {"x": 8}}, {}),
        (
            "--interpolation constant --missing error --negative zero",
            {"interpolation": "constant"},
            {},
        ),
        ("--qmc --dtype float32", {}, {"qmc": True, "dtype": "float32"}),
        ("--shuffle --block-rows 3e2", {}, {"shuffle": True, "block_rows": 300}),
    ],
)
def test_flags_mean_what_the_options_do(flags, grid, sample, source, tmp_path):
    cli("sample", source, tmp_path / "out.zarr", "-n", "2_000", "--seed", 1, *flags.split())
    expected = draw(ld.open_grid(source, **grid), 2000, **sample)
    assert same_bytes(ld.read_samples(tmp_path / "out.zarr"), expected)
    assert json.loads(cli("check", source, tmp_path / "out.zarr", "--json").stdout)["passed"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "number of points is missing"),
        ("-n 1.5", "whole number"),
        ("-n -3", "must lie between"),
        ("-n 1e20", "must lie between"),
        ("-n 9 --isel t", "--isel takes AXIS=I"),
        ("-n 9 --isel t=0 --isel t=1", "twice"),
        ("-n 9 --isel t=0:2:1", "no step"),
        ("-n 9 --extent x=1", "pair"),
        ("-n 9 --coords x=absent.npy", "no file absent.npy"),
        ("-n 9 --workers 0", "workers is 0"),
        ("-n 9 --workers 2 --scheduler tcp://127.0.0.1:9", "Give one of them"),
        ("-n 9 --variable rho", "single array"),
    ],
)
def test_bad_input_is_one_line_and_status_2(flags, message, source, tmp_path):
    said = cli("sample", source, tmp_path / "out.zarr", *flags.split(), status=2).stderr
    assert said.startswith("Error: ") and message in said and said.count("\n") == 1
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.slow
def test_a_log_gets_plain_lines_and_a_repeat_starts_no_cluster(source, tmp_path):
    command = [*LINTDASK, "sample", source, tmp_path / "out.zarr", "-n", "1e4", "--workers", 2]
    first = run(*command)
    assert first.stdout.startswith("Wrote 10,000 points")
    for words in (
        "Started 2 local workers",
        "masses: done",
        "draw: done",
        "not a fair",
    ):
        assert words in first.stderr
    assert "plan" not in first.stderr
    assert "\x1b" not in first.stderr and "\r" not in first.stderr
    again = run(*command)
    assert "already complete" in again.stdout and again.stderr == ""


@pytest.mark.slow
def test_a_terminal_gets_bars(source, tmp_path):
    ours, theirs = pty.openpty()
    command = [*LINTDASK, "sample", source, tmp_path / "out.zarr", "-n", "1e4"]
    env = environment(DASK_SCHEDULER="threads", TERM="xterm", COLUMNS="100")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=env) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert process.returncode == 0
    assert b"\x1b[" in shown and b"masses" in shown and b"10,000 of 10,000 points" in shown


@pytest.mark.slow
def test_a_second_run_compiles_nothing(source, tmp_path):
    env = {"DASK_SCHEDULER": "synchronous", "NUMBA_DEBUG_CACHE": "1"}
    for name in ("a.zarr", "b.zarr"):
        said = run(*LINTDASK, "sample", source, tmp_path / name, "-n", 100, **env).stdout
    assert "data loaded" in said and "saved" not in said


def test_info_on_a_grid(source):
    info = json.loads(cli("info", source, "--isel", "t=0", "--json").stdout)
    assert (info["dims"], info["shape"], info["stored_chunks"]) == (["y", "x"], [6, 8], [3, 8])
    assert info["total_mass"] == pytest.approx(
        np.trapezoid(np.trapezoid(noise(3, 6, 8)[0].astype(float)))
    )
    text = cli("info", source, "--isel", "t=0", "--no-mass").stdout
    assert "t is dropped, at index 0" in text and "0, 1, 2" in text and "total mass" not in text


def test_info_on_a_mass_that_is_no_float(tmp_path):
    np.save(tmp_path / "g.npy", np.full(2, -1e5))
    assert "exp(-100000)" in cli("info", tmp_path / "g.npy", "--quantity", "log-density").stdout


@pytest.mark.slow
def test_the_demo(tmp_path):
    said = run(*LINTDASK, "demo", "-n", "1e6", cwd=tmp_path).stdout
    assert (
        said.startswith("Check passed") and str(tmp_path / "lintdask-demo" / "stars.zarr") in said
    )
    assert (tmp_path / "lintdask-demo" / "galaxy.png").read_bytes().startswith(b"\x89PNG")
    assert ld.read_samples(tmp_path / "lintdask-demo" / "stars.zarr").shape == (10**6, 3)
