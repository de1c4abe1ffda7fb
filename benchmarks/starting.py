"""What a script pays before its first points, in a process of its own."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from .harness import Bench, Row

_VALUES = "import numpy as np; values = np.random.default_rng(0).random((33, 33, 33))"
_OURS = f"""{_VALUES}
import lintdask as ld
assert ld.sample(ld.Grid(values), 1000, seed=1).compute().shape == (1000, 3)
"""
_LINTSAMPLER = f"""{_VALUES}
from lintsampler import LintSampler
lines = (np.arange(33.0),) * 3
sampler = LintSampler(lines, lambda _: values.ravel(), vectorizedpdf=True, seed=1)
assert sampler.sample(1000).shape == (1000, 3)
"""


def starting(bench: Bench) -> Iterator[Row]:
    """Each is the whole life of a process. Python's own modules are compiled, as after pip."""
    kernels = bench.work / "kernels"

    def script(text: str) -> None:
        environment = dict(os.environ)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        if not bench.quick:  # A quick run has no time to compile.
            environment["NUMBA_CACHE_DIR"] = str(kernels)
        command = [sys.executable, "-c", text]
        subprocess.run(command, env=environment, check=True, capture_output=True)

    def first() -> None:
        shutil.rmtree(kernels, ignore_errors=True)
        script(_OURS)

    t = bench.medians(
        5, first=first, later=partial(script, _OURS), lintsampler=partial(script, _LINTSAMPLER)
    )
    work = "a script that draws 1,000 points"
    yield Row(
        f"{work}, with no compiled kernels", "a later one", t["first"], t["later"], target=3.5
    )
    yield Row(work, "the same with lintsampler", t["later"], t["lintsampler"], target=1.3)
