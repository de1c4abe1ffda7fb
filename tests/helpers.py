"""Small things that many tests need."""

from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pytest
import zarr
from click.testing import CliRunner
from zarr.storage import WrapperStore

import lintdask as ld
from lintdask.cli.main import main
from lintdask.runs import write

ROOT = Path(__file__).parent.parent


def draw(grid, n=100_000, seed=1, **options):
    return ld.sample(grid, n, seed=seed, **options).compute()


def same_bytes(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return a.shape == b.shape and a.tobytes() == b.tobytes()


def noise(*shape, seed=0):
    return np.random.default_rng(seed).lognormal(size=shape).astype(np.float32)


def store(path, values, chunks, **options):
    zarr.create_array(path, data=values, chunks=chunks, overwrite=True, **options)
    return path


def files(folder):
    """Every file below a folder with its bytes. A lock file is no part of a run."""
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in found if p.suffix != ".lock"}


def cli(*args, status=0):
    """Run the command in this process, on threads."""
    with dask.config.set(scheduler="threads"):
        result = CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@contextmanager
def refused(pattern, kind=ValueError):
    """The error must be lintdask's, and the fitting built-in too."""
    with pytest.raises(ld.LintdaskError, match=pattern) as caught:
        yield caught
    assert isinstance(caught.value, kind)


def write_some(blocks, grid, target, *args, **options):
    """Leave a run unfinished, with only `blocks` of its missing blocks written: the first ones."""
    store_blocks = write.store_blocks

    def interrupted(draw, missing, *rest):
        store_blocks(draw, missing[:blocks], *rest)
        raise KeyboardInterrupt

    with mock.patch.object(write, "store_blocks", interrupted), pytest.raises(KeyboardInterrupt):
        ld.write_samples(grid, target, *args, **options)


class CountingStore(WrapperStore):
    """Notes each request for a chunk."""

    def __init__(self, store, requests=None):
        super().__init__(store)
        self.requests = [] if requests is None else requests

    def _with_store(self, store):
        return type(self)(store, self.requests)

    async def get(self, key, prototype, byte_range=None):
        if "c" in key.split("/"):
            self.requests.append(key)
        return await self._store.get(key, prototype, byte_range)


def counted(path):
    """The store at `path`, and the list of chunks that are requested from it."""
    counting = CountingStore(zarr.storage.LocalStore(path, read_only=True))
    return counting, counting.requests


def warnings_of(caplog):
    """The warnings that lintdask has logged since this was last called."""
    found = [
        r.getMessage() for r in caplog.records if r.name == "lintdask" and r.levelname == "WARNING"
    ]
    caplog.clear()
    return found


def mass(source, **options):
    return ld.open_grid(source, **options).total_mass()


def values_read(source, **options):
    """Each value as lintdask reads it, with NaN for a missing one; and each axis's coordinates."""
    grid = ld.open_grid(source, quantity="mass", chunks=1, **options)
    values, density = grid.chunk_masses(), grid._density
    missing = density.last_masses.rows["missing"].reshape(values.shape) > 0
    return np.where(missing, np.nan, values), [a.nodes(0, a.size) for a in density.domain.axes]
