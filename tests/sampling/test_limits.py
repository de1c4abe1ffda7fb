"""Work that is past a limit is refused before memory is spent on it."""

import shutil
import sys
from collections import namedtuple

import dask
import numpy as np
import pytest

import lintdask as ld
from lintdask.runtime import scratch, shuffling
from lintdask.sampling import limits

from ..helpers import refused, warnings_of
from ..processes import run

UNDER_A_CAP = """
import resource, sys
import numpy as np, psutil, zarr
import lintdask as ld

small = ld.Grid(np.ones((4, 4)))
ld.sample(small, 9, seed=1, shuffle=True).compute()
path = sys.argv[1]
zarr.create_array(f"{path}/wide.zarr", shape=(10**6,) * 2, chunks=(10, 10), dtype="f4")
zarr.create_array(f"{path}/long.zarr", shape=(10**10,), chunks=(1,), dtype="f4")
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

wide = ld.open_grid(f"{path}/wide.zarr", chunks=10)
for call in [
    lambda: ld.sample(small, 1e12, shuffle=True),
    lambda: ld.sample(small, intensity=1e11, shuffle=True),
    lambda: ld.write_samples(small, f"{path}/out.zarr", 1e12, shuffle=True),
    lambda: ld.stream(small, 10**10),
    lambda: ld.sample(wide, 9),
    lambda: ld.sample_dataset(small, 9, fields={"f": wide}),
    lambda: ld.sample(small, 9, keep=wide),
    lambda: ld.check(wide, np.ones((9, 2))),
    lambda: wide.total_mass(),
    lambda: wide.interpolate([[1, 1]]),
    lambda: wide.to_zarr(f"{path}/copy.zarr"),
    lambda: ld.open_grid(f"{path}/long.zarr"),
]:
    try:
        call()
    except ld.LintdaskError as error:
        print(error)
print(ld.open_grid(wide, isel={0: slice(20), 1: slice(20)}).total_mass())
"""


@pytest.mark.slow
def test_vast_requests_are_refused_under_a_cap_on_memory(tmp_path):
    *said, part = run(sys.executable, "-c", UNDER_A_CAP, tmp_path).stdout.splitlines()
    expected = ["a shuffle takes at most 131,072"] * 3 + ["batch_size is 10,000,000,000"]
    expected += ["has 10,000,000,000 chunks, but lintdask takes at most 100,000,000"] * 8
    assert len(said) == len(expected)
    for line, words in zip(said, expected):
        assert words in line
    assert float(part) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.zarr", "wide.zarr"]


def test_chunks_that_the_client_cannot_hold_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "system_memory", lambda: 2**28)
    with refused("4,000,000 chunks .* need at least 488.* on the client, which has 256"):
        ld.sample(ld.Grid(np.ones((2000, 2000), "u1"), chunks=1), 9)


@pytest.fixture
def spilling(monkeypatch, tmp_path):
    """Every shuffle goes to a scratch folder."""
    monkeypatch.setattr(shuffling, "system_memory", lambda: 1)
    with dask.config.set(temporary_directory=str(tmp_path / "scratch"), scheduler="threads"):
        yield tmp_path / "scratch"


def test_a_shuffle_that_is_larger_than_the_scratch_space_is_refused(spilling, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(15_999))
    grid = ld.Grid(np.ones((4, 4)))
    with refused(
        f"needs 15.62 kiB .* {spilling} has only .* DASK_TEMPORARY_DIRECTORY", RuntimeError
    ):
        ld.sample(grid, 1000, shuffle=True)
    assert len(ld.sample(grid, 999, shuffle=True).compute()) == 999


@pytest.mark.skipif(sys.platform != "linux", reason="it writes to /dev/full")
def test_scratch_space_that_fills_up_is_named_and_freed(spilling, monkeypatch):
    points = ld.sample(ld.Grid(np.ones((4, 4))), 9000, shuffle=True, block_rows=3000)

    def on_a_full_disk(handle, mode):
        open(handle, mode).close()
        return open("/dev/full", mode)

    monkeypatch.setattr(shuffling, "open", on_a_full_disk, raising=False)
    with refused(f"scratch folder {spilling}: No space left .* Choose another", RuntimeError):
        points.compute(scheduler="synchronous")
    assert not list(spilling.iterdir())


def test_a_cluster_that_is_too_small_for_a_shuffle_is_warned_of(client, caplog):
    scratch.warn_of_cluster_space("the shuffle", 2**20)
    assert not warnings_of(caplog)
    scratch.warn_of_cluster_space("the shuffle", 2**60)
    (said,) = warnings_of(caplog)
    assert "but the workers have only" in said and "--local-directory" in said
