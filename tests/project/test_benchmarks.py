"""The benchmarks, on sizes that mean nothing."""

import sys

from benchmarks.__main__ import BENCHMARKS

from ..helpers import ROOT
from ..processes import run


def test_the_benchmarks_run_in_quick_mode(tmp_path):
    run(sys.executable, "-m", "benchmarks", "--quick", "--results", tmp_path, cwd=ROOT)
    assert len((tmp_path / "table.md").read_text("utf-8").splitlines()) > len(BENCHMARKS)
    assert (tmp_path / "performance.png").exists() and (tmp_path / "qmc.png").exists()
