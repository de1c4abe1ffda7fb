"""A forked child gets the parent's points, and never waits for the parent's threads."""

import os
import sys

import pytest

from ..helpers import ROOT
from ..processes import run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork"),
]


@pytest.mark.parametrize(
    "scene", ["calls", "pools", "files", "remote", "native_threads", "locks", "busy", "cluster"]
)
def test_a_forked_child(scene, tmp_path):
    done = run(sys.executable, "-m", "tests.runtime.forked", scene, tmp_path, cwd=ROOT)
    # Python only prints an error in a function that it calls at a fork.
    assert "lintdask/fork" not in done.stderr, "mend lintdask/forks_private.py"
