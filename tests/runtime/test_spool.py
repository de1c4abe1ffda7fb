"""Spools are made once, hold little memory, and go away."""

import errno
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from lintdask.runtime import spool
from lintdask.runtime.spool import SPOOLS, Stream, spooled

from ..helpers import ROOT, refused
from ..properties.seeds import seeds
from ..reads import spools_in

pytestmark = pytest.mark.usefixtures("scratch")
VALUES = np.arange(1000.0)
SOME = (slice(5, 9),)


def stream(values=VALUES, owner="a", version=0, made=None):
    def pieces():
        if made is not None:
            made.append(version)
        yield from np.array_split(values.ravel(), 7)

    return Stream("a.gz", owner, version, values.shape, values.dtype, pieces)


@pytest.mark.parametrize("seed", seeds(10))
def test_any_window_is_that_of_the_array(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(spool, "_MAPPED_BYTES", int(rng.choice([1, 100, 10_000])))
    shape = rng.integers(1, 14, rng.integers(1, 5))
    values = rng.integers(0, 200, shape).astype(rng.choice(["u1", ">i2", "f8"]))
    made = []
    for _ in range(5):
        region = tuple(slice(*sorted(rng.choice(size + 1, 2, False).tolist())) for size in shape)
        assert np.array_equal(spooled(stream(values, made=made), region), values[region])
    assert made == [0]


def test_threads_wait_for_the_one_that_makes_it(scratch):
    made = []
    together = threading.Barrier(8)

    def slowly():
        made.append(1)
        time.sleep(0.05)
        yield VALUES

    def read(i):
        together.wait()
        return spooled(stream()._replace(pieces=slowly), (slice(i, i + 1),))[0]

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(read, range(8))) == list(range(8))
    assert len(made) == len(spools_in(scratch)) == 1


def test_it_is_never_whole_in_memory():
    def pieces():
        return (np.full(2**18, i, "u1") for i in range(64))

    tracemalloc.start()
    column = spooled(Stream("", "", 0, (64, 2**18), np.dtype("u1"), pieces), np.s_[0:64, 7:8])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert column.ravel().tolist() == list(range(64)) and peak < 2**21


def test_what_comes_after_damage_is_left_to_the_file():
    def pieces():
        yield VALUES[:9]
        raise OSError("damaged")

    damaged = stream()._replace(pieces=pieces)
    assert spooled(damaged, SOME).tolist() == [5, 6, 7, 8]
    assert spooled(damaged, (slice(5, 10),)) is None


def test_an_interrupted_one_is_removed_and_made_again(scratch):
    def pieces():
        yield VALUES[:9]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spooled(stream()._replace(pieces=pieces), SOME)
    assert not spools_in(scratch)
    assert spooled(stream(), (slice(999, 1000),)) == 999


def test_idle_ones_go_and_only_so_many_stay(scratch, monkeypatch):
    monkeypatch.setattr(spool, "_MOST_KEPT", 3)
    for version in range(5):
        spooled(stream(version=version), SOME)
    assert len(spools_in(scratch)) == 3

    SPOOLS.clear()
    monkeypatch.setattr(spool, "_IDLE_SECONDS", 0.03)
    spooled(stream(), SOME)
    deadline = time.monotonic() + 20
    while spools_in(scratch) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not spools_in(scratch)


@pytest.fixture
def small_disk(scratch, monkeypatch):
    """It has room for six times the `VALUES`."""

    def usage(_):
        return SimpleNamespace(free=50_000 - sum(p.stat().st_size for p in spools_in(scratch)))

    monkeypatch.setattr(shutil, "disk_usage", usage)


def test_one_that_cannot_fit_is_refused_before_it_is_decoded(scratch, small_disk):
    made = []
    with refused("unpacking a.gz needs 78.* scratch .*DASK_TEMPORARY_DIRECTORY", RuntimeError):
        spooled(stream(np.ones(10_000), made=made), SOME)
    assert not made and not spools_in(scratch)


def test_the_parts_of_a_mosaic_leave_half_of_the_disk(scratch, small_disk):
    for version in range(40):
        spooled(stream(VALUES[:250], version=version), SOME)
    assert len(spools_in(scratch)) == 12


def test_an_earlier_job_makes_room_but_two_that_take_turns_are_refused(small_disk):
    first, second = (stream(np.ones(4000), owner) for owner in "ab")
    for each in (first, second, first):
        assert spooled(each, SOME) is not None
    with refused("scratch space", RuntimeError):
        for each in (second, first) * 5:
            spooled(each, SOME)


def test_a_disk_that_fills_meanwhile_is_named(scratch):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    words = f"scratch folder {scratch}: {os.strerror(errno.EFBIG)}.*DASK_TEMPORARY_DIRECTORY"
    with refused(words, RuntimeError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**12, limits[1]))
        try:
            spooled(stream(), SOME)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not spools_in(scratch)


ANOTHER = """
import os, sys, numpy as np
from lintdask.runtime.spool import SPOOLS, Stream, spooled

def read(version):
    pieces = lambda: (each for each in [np.arange(1000.0)])
    return spooled(Stream("", "a", version, (1000,), np.dtype("f8"), pieces), (slice(7, 8),))[0]

read(0), read(1)
if not os.fork():
    found = read(0) + read(2)
    SPOOLS.clear()
    os._exit(int(found))
print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
sys.stdin.read()
"""


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_processes_share_them_and_leave_none(killed, scratch):
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(scratch)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", ANOTHER], cwd=ROOT, env=environment, **pipes
    ) as it:
        assert it.stdout.readline() == "14\n"  # Its forked child has read two, and removed its own.
        made = []
        for version in (3, 0):
            assert spooled(stream(version=version, made=made), SOME)[0] == 5
        SPOOLS.clear()
        assert made == [3] and len(spools_in(scratch)) == 2
        if killed:
            it.send_signal(signal.SIGKILL)
    assert len(spools_in(scratch)) == (2 if killed else 0)
    spooled(stream(version=math.pi), SOME)
    assert len(spools_in(scratch)) == 1
