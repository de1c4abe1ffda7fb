"""The one cache of a process."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import dask.utils
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lintdask as ld
from lintdask.runtime import cache
from lintdask.runtime.cache import CACHE, Cache, CacheKey, Shelf
from lintdask.wording import format_bytes

from ..helpers import noise


@pytest.fixture
def small(monkeypatch):
    """A cache with a budget of 1,000 bytes."""
    monkeypatch.setattr(cache, "cache_bytes", lambda: 1000)
    return Cache()


def key(number, owner="test"):
    return CacheKey(owner, number)


def thing(size):
    return np.zeros(size, np.uint8)


def test_the_shelves_share_one_budget_and_the_least_used_goes_first(small):
    for i in range(3):
        small.put(key(i), thing(300), Shelf.CHUNKS)
    small.find(key(0))
    small.put(key(3), thing(200), Shelf.SCRAPS)
    assert small.nbytes == 800
    assert [key(i) in small for i in range(4)] == [True, False, True, True]


def test_chunks_that_stream_through_leave_the_scraps(small):
    for i in range(10):
        small.put(key(i, "scraps"), thing(10), Shelf.SCRAPS)
    for i in range(50):
        small.put(key(i), thing(400), Shelf.CHUNKS)
        assert small.nbytes <= 1000
    assert all(key(i, "scraps") in small for i in range(10))


def test_a_thing_beyond_the_budget_is_kept_only_while_it_is_in_hand(small):
    loads = []

    def load(i):
        loads.append((i, len(small)))
        return thing(5000)

    for i in (0, 0, 1, 1, 0):
        small.take("hand", key(i), partial(load, i), Shelf.CHUNKS)
    assert loads == [(0, 0), (1, 0), (0, 0)]  # The last one is let go before the next is loaded.
    assert (small.nbytes, len(small)) == (0, 1)
    small.let_go_of("test")
    assert key(0) not in small


def test_threads_that_want_one_thing_load_it_once(small):
    together = threading.Barrier(4)
    loads = []

    def load():
        loads.append(time.sleep(0.05))
        return thing(5000)

    def take(_):
        together.wait()
        return small.take("hand", key(0), load, None)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(take, range(4)))
    assert len(loads) == 1
    assert all(each is found[0] for each in found)


def test_an_idle_cache_empties_itself(small, monkeypatch):
    monkeypatch.setattr(cache, "_IDLE_SECONDS", 0.05)
    small.take("hand", key(0), partial(thing, 10), Shelf.CHUNKS)
    deadline = time.monotonic() + 30
    while len(small) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert (len(small), small.nbytes) == (0, 0)


def _kept():
    return len(CACHE)


def _clear():
    CACHE.clear()


@pytest.mark.slow
def test_a_worker_keeps_one_chunk_of_a_draw_for_each_thread(client, tmp_path):
    client.run(_clear)
    grid = ld.Grid(noise(40, 40), chunks=5)
    ld.write_samples(grid, tmp_path / "o.zarr", 50_000, seed=1, block_rows=100)
    kept = client.run(_kept)
    assert sum(kept.values()) > 0
    assert all(kept[address] <= threads for address, threads in client.nthreads().items())


@pytest.mark.slow
def test_a_written_run_leaves_no_chunk_in_its_own_process(tmp_path):
    CACHE.clear()
    grid = ld.Grid(noise(40, 40), chunks=5)
    with mock.patch.object(CACHE, "take", wraps=CACHE.take) as take:
        ld.write_samples(grid, tmp_path / "o.zarr", 50_000, seed=1, block_rows=100)
    assert take.called
    assert not len(CACHE)


@given(st.integers(0, 2**56) | st.sampled_from([921, 922, 1023, 1024, 943_718, 943_719]))
def test_sizes_are_spelt_as_dask_spells_them(size):
    assert format_bytes(size) == dask.utils.format_bytes(size)
