"""Small things that many tests need."""

import json
import pickle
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
from lintdask.runs import filling

from . import reference

ROOT = Path(__file__).parent.parent


def draw(grid, n=100_000, seed=1, **options):
    return ld.sample(grid, n, seed=seed, **options).compute()


def same_bytes(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return (a.shape, a.dtype) == (b.shape, b.dtype) and a.tobytes() == b.tobytes()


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
    store_blocks = filling.store_blocks

    def interrupted(draw, missing, *rest):
        store_blocks(draw, missing[:blocks], *rest)
        raise KeyboardInterrupt

    with mock.patch.object(filling, "store_blocks", interrupted), pytest.raises(KeyboardInterrupt):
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


def follows(index, values):
    """The p-value that points in the pixels (m, j) follow the amounts `values`."""
    flat = np.ravel_multi_index(tuple(np.transpose(index)), values.shape)
    return reference.chi_square(np.bincount(flat, minlength=values.size), np.nan_to_num(values))


def patchy(*shape, seed=0):
    """Whole numbers, of which a third are 0."""
    return np.random.default_rng(seed).integers(-20, 40, shape).clip(0).astype("i2")


def is_a_grid_like_any_other(source, folder, *flags, **options):
    """Save, index, resume, check, plot and describe it, and use it as a field and as a mask."""
    grid = ld.open_grid(source, **options)
    points = draw(grid, 20_000)
    assert ld.check(grid, points) and ld.check(grid, draw(grid, 20_000, qmc=True, dtype="float32"))
    assert not ld.check(grid, points[:16_000])
    saved = grid.to_zarr(folder / "saved.zarr")
    assert saved.dims == grid.dims and same_bytes(draw(saved, 20_000), points)
    assert same_bytes(draw(pickle.loads(pickle.dumps(ld.open_grid(grid))), 20_000), points)
    data = ld.sample_dataset(
        grid, 20_000, seed=1, fields={"v": saved}, include=["density"], keep="valid"
    )
    assert (data.density > 0).all() and (data.v > 0).all()
    np.testing.assert_allclose(
        data.v, grid.interpolate(np.column_stack([data[name] for name in grid.dims]))
    )
    write_some(1, grid, out := folder / "out.zarr", 20_000, seed=1, block_rows=9000)
    command = ["sample", source, out, "-n", 20_000, "--seed", 1, "--block-rows", 9000, *flags]
    cli(*command, "--index", folder / "masses.index")
    assert same_bytes(ld.read_samples(out), points)
    again = cli(*command, "--index", folder / "masses.index", "--overwrite", "--json")
    assert json.loads(again.stdout)["chunk_masses_computed"] == 0
    assert grid.dims[-1] in cli("info", source, *flags).stdout
    cli("check", source, out)
    cli("plot", source, out, "-o", folder / "figure.png")
