"""The benchmarks, on sizes that mean nothing."""

import sys

import pytest

from benchmarks.__main__ import BENCHMARKS

from ..helpers import ROOT
from ..processes import run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("third", range(3))
def test_the_benchmarks_run_in_quick_mode(third, tmp_path):
    names = list(BENCHMARKS)[third::3]
    run(sys.executable, "-m", "benchmarks", "--quick", "--results", tmp_path, *names, cwd=ROOT)
    assert len((tmp_path / "table.md").read_text("utf-8").splitlines()) > len(names) + 2
    assert (tmp_path / "performance.png").exists()
    assert (tmp_path / "qmc.png").exists() == ("quasi_random" in names)
