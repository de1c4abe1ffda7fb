"""The lock on a file system that has no `flock`, and beside an older lintdask."""

import errno
import fcntl
import os

import pytest
from filelock import FileLock

import lintdask as ld
from lintdask.storage import lock

from ..helpers import refused


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.05)


def test_a_living_holder_keeps_others_out(tmp_path, no_flock):
    with (
        lock.locked(str(tmp_path)),
        refused(f"process {os.getpid()} on .* is writing", RuntimeError),
    ):
        ld.write_samples(ld.Grid([1, 1]), tmp_path, 9)
    assert not list(tmp_path.iterdir())


def test_a_dead_holder_on_another_node_is_outlived(tmp_path, monkeypatch, no_flock):
    monkeypatch.setattr(lock, "_DEAD_SECONDS", 0.3)
    (tmp_path / lock.LOCK).write_text("process 7 on another-node #0\n12\n")
    assert ld.write_samples(ld.Grid([1, 1]), tmp_path, 9).status == "written"
    assert not (tmp_path / lock.LOCK).exists()


def test_the_lock_that_older_versions_take_is_heeded(tmp_path):
    with FileLock(tmp_path / lock.LOCK), refused("is writing", RuntimeError):
        ld.write_samples(ld.Grid([1, 1]), tmp_path, 9)
