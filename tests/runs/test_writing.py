"""Writing, resuming, refusing and reading runs."""

import json
import shutil
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
import xarray as xr
import zarr

import lintdask as ld
from lintdask.ground.values import Packing, Rules
from lintdask.runtime import versions

from ..helpers import cli, counted, draw, files, noise, refused, same_bytes, store, write_some

N, JOB = 5000, {"seed": 3, "block_rows": 700}
KINDS = [{}, {"qmc": True}, {"shuffle": True}, {"dtype": "float32"}, {"n": None, "intensity": 15}]


@pytest.fixture
def source(tmp_path):
    return store(tmp_path / "g.zarr", noise(20, 12), (5, 12), dimension_names=["y", "x"])


@pytest.fixture
def grid(source):
    return ld.open_grid(source, chunks=(5, 12))


@pytest.fixture(params=["zarr", "parquet"])
def target(request, tmp_path):
    return tmp_path / f"out [1] é.{request.param}"


def block_file(target, block):
    name = f"points/c.{block}.0" if target.suffix == ".zarr" else f"part-{block:010d}.parquet"
    return target / name


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def undisturbed(grid, target, **options):
    other = target.with_name(f"undisturbed{target.suffix}")
    ld.write_samples(grid, other, **{"n": N, **JOB, **options})
    return files(other)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, {"n": 0}], ids=str)
def test_the_points_equal_samples(grid, target, kind, client):
    options = {"n": N, **JOB, **kind}
    run = ld.write_samples(grid, target, **options)
    expected = draw(grid, **options)
    assert (run.status, run.n, run.record["complete"]) == ("written", len(expected), True)
    assert same_bytes(ld.read_samples(target), expected)


@pytest.mark.parametrize("n", [N, 0])
def test_other_tools_open_a_run(grid, tmp_path, n, recwarn):
    expected = draw(grid, n, **JOB)
    for name in ("out.zarr", "out.parquet"):
        ld.write_samples(grid, tmp_path / name, n, **JOB)
    assert same_bytes(zarr.open_group(tmp_path / "out.zarr", mode="r")["points"][...], expected)
    assert same_bytes(da.from_zarr(str(tmp_path / "out.zarr"), "points"), expected)
    points = xr.open_zarr(tmp_path / "out.zarr").points
    assert points.dims == ("sample", "axis") and same_bytes(points.sel(axis="x"), expected[:, 1])
    assert same_bytes(pd.read_parquet(tmp_path / "out.parquet")[["y", "x"]], expected)
    assert same_bytes(dd.read_parquet(tmp_path / "out.parquet").compute(), expected)
    assert same_bytes(
        polars.read_parquet(tmp_path / "out.parquet" / "*.parquet").to_numpy(), expected
    )
    assert "points" in xr.open_datatree(tmp_path / "out.zarr", engine="zarr")
    assert sorted(zarr.open_group(tmp_path / "out.zarr", mode="r")) == ["axis", "points"]
    assert not recwarn.list and not list(tmp_path.rglob("*.lock"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_resuming_ends_with_the_same_bytes(grid, target, kind):
    options = {"n": N, **JOB, **kind}
    write_some(2, grid, target, **options)
    write_some(1, grid, target, **options)
    kept = block_file(target, 0).stat().st_mtime_ns
    run = ld.write_samples(grid, target, **options)
    assert (run.status, run.blocks_written) == ("resumed", run.blocks - 3)
    assert block_file(target, 0).stat().st_mtime_ns == kept
    assert files(target) == undisturbed(grid, target, **kind)


def test_resuming_without_a_seed(grid, target):
    write_some(3, grid, target, N, block_rows=700)
    run = ld.write_samples(grid, target, N, block_rows=700)
    assert run.status == "resumed"
    assert files(target) == undisturbed(grid, target, seed=run.seed)


def test_resuming_uses_the_stored_split(grid, target, monkeypatch):
    expected = undisturbed(grid, target)
    write_some(3, grid, target, N, **JOB)
    monkeypatch.setattr(
        "lintdask.sampling.allocations.random.multinomial", lambda *_: np.array([N, 0, 0, 0])
    )
    ld.write_samples(grid, target, N, **JOB)
    assert files(target) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda target: flip_a_bit(block_file(target, 1)),
        lambda target: block_file(target, 1).write_bytes(b""),
        lambda target: shutil.copy(block_file(target, 0), block_file(target, 1)),
        lambda target: shutil.copy(block_file(target, 0), block_file(target, 5)),
        lambda target: (target / "_lintdask" / "split.npy").unlink(),
        lambda target: block_file(target, 1).with_name(".abc.partial").write_bytes(b"half"),
    ],
    ids=["bit", "empty", "swapped", "stray block", "no split", "leftover"],
)
def test_resuming_mends_what_is_damaged(grid, target, damage):
    write_some(3, grid, target, N, **JOB)
    damage(target)
    ld.write_samples(grid, target, N, **JOB)
    assert files(target) == undisturbed(grid, target)


def test_a_finished_run_is_left_alone_and_its_grid_unread(source, target):
    counting, requests = counted(source)
    ld.write_samples(ld.open_grid(counting), target, N, **JOB)
    before = {path: path.stat().st_mtime_ns for path in target.rglob("*")}
    requests.clear()
    run = ld.write_samples(ld.open_grid(counting), target, N, **JOB)
    assert (run.status, run.blocks_written, requests) == ("unchanged", 0, [])
    assert {path: path.stat().st_mtime_ns for path in target.rglob("*")} == before


def test_an_unfinished_run_does_not_look_whole(grid, target):
    write_some(3, grid, target, N, **JOB)
    with refused("unfinished: 3 of 8 blocks", RuntimeError):
        ld.read_samples(target)
    assert "unfinished: 3 of 8 blocks" in cli("info", target).stdout
    if target.suffix == ".parquet":
        with pytest.raises(pa.ArrowInvalid, match="UNFINISHED"):
            pd.read_parquet(target)
    else:
        with pytest.raises(FileNotFoundError):
            zarr.open_array(target / "points", mode="r")
        with pytest.warns(zarr.errors.ZarrUserWarning):
            assert "points" not in xr.open_zarr(target, consolidated=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [flip_a_bit, lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:99])],
    ids=["bit", "missing", "truncated"],
)
def test_a_damaged_block_is_an_error_and_can_be_drawn_again(grid, target, damage):
    ld.write_samples(grid, target, N, **JOB)
    before = files(target)
    damage(block_file(target, 2))
    with refused("block 2 of .* is missing or damaged", RuntimeError):
        ld.read_samples(target).compute()
    block_file(target, 2).unlink(missing_ok=True)
    assert json.loads(cli("info", target, "--json").stdout)["state"] == "damaged"
    assert ld.write_samples(grid, target, N, **JOB).blocks_written == 1
    assert files(target) == before


def test_plain_zarr_notices_a_damaged_block(grid, tmp_path):
    ld.write_samples(grid, tmp_path / "out.zarr", N, **JOB)
    flip_a_bit(block_file(tmp_path / "out.zarr", 2))
    with pytest.raises(ValueError, match="checksum"):
        zarr.open_array(tmp_path / "out.zarr" / "points", mode="r")[...]


@pytest.mark.parametrize("finished", [False, True])
class TestDifferences:
    @pytest.fixture(autouse=True)
    def begun(self, grid, target, finished):
        ld.write_samples(grid, target, N, **JOB) if finished else write_some(
            3, grid, target, N, **JOB
        )

    def refuses(self, message, grid, target, **options):
        before = files(target)
        with refused(message, FileExistsError):
            ld.write_samples(grid, target, **{"n": N, **JOB, **options})
        assert files(target) == before

    def test_sampling_options(self, grid, target):
        self.refuses("n was 5000 and is now 5001", grid, target, n=N + 1)
        self.refuses("seed was 3 and is now 4", grid, target, seed=4)
        self.refuses("shuffle was false and is now true", grid, target, shuffle=True)

    def test_grid_options(self, source, target):
        grid = ld.open_grid(source, chunks=(5, 12), centering="cell")
        self.refuses('centering was not set and is now "cell"', grid, target)

    def test_values_with_the_same_mass(self, source, grid, target):
        array = zarr.open_array(source)
        array[7, 3:5] = array[7, 3:5][::-1]
        self.refuses("values or coordinates of the grid .* have changed", grid, target)

    def test_a_copy_of_the_grid_is_no_difference(self, source, grid, target):
        copy = ld.open_grid(shutil.copytree(source, source.with_name("copy.zarr")), chunks=(5, 12))
        ld.write_samples(copy, target, N, **JOB)
        assert same_bytes(ld.read_samples(target), draw(grid, N, **JOB))


def test_a_release_that_draws_other_points_does_not_resume(grid, target, monkeypatch):
    write_some(3, grid, target, N, **JOB)
    with monkeypatch.context() as patch:
        patch.setattr(versions, "ALGORITHM", versions.ALGORITHM + 1)
        patch.setattr(versions, "__version__", "9.0")
        versions.release.cache_clear()
        with refused('would draw other points .lintdask was ".*" and is now "9.0"'):
            ld.write_samples(grid, target, N, **JOB)
    versions.release.cache_clear()
    assert ld.write_samples(grid, target, N, **JOB).status == "resumed"


def test_a_new_version_alone_changes_no_run(grid, target, monkeypatch, request):
    write_some(3, grid, target, N, **JOB)
    monkeypatch.setattr(versions, "__version__", "9.0")
    versions.release.cache_clear()
    request.addfinalizer(versions.release.cache_clear)
    resumed = ld.write_samples(grid, target, N, **JOB)
    assert (resumed.status, resumed.blocks_written) == ("resumed", 5)
    assert ld.write_samples(grid, target, N, **JOB).status == "unchanged"
    new = ld.write_samples(grid, target, N, overwrite=True, **JOB).record
    assert (new["versions"]["lintdask"], new["id"]) == ("9.0", resumed.record["id"])


def test_a_run_does_not_depend_on_the_names_in_the_code(source, target, monkeypatch):
    def write():
        return ld.write_samples(ld.open_grid(source), target, N, fields={"v": source}, **JOB)

    first = write()
    for record in (Rules, Packing):
        monkeypatch.setattr(record, "__repr__", lambda _: "renamed")
    assert write().status == "unchanged"
    shutil.rmtree(target)
    assert write().record == first.record


class TestOverwrite:
    def test_it_leaves_nothing_of_the_old_run_but_the_users_files(self, grid, target):
        ld.write_samples(grid, target, 3 * N, seed=9, block_rows=700)
        (target / "notes.txt").write_text("mine")
        stale = ld.read_samples(target)
        ld.write_samples(grid, target, N, **JOB, overwrite=True)
        assert files(target) == {**undisturbed(grid, target), "notes.txt": b"mine"}
        with refused("another run has replaced", RuntimeError):
            stale.compute()

    def test_an_interrupted_one_resumes(self, grid, target):
        ld.write_samples(grid, target, N, seed=9, block_rows=700)
        write_some(2, grid, target, N, **JOB, overwrite=True)
        assert ld.write_samples(grid, target, N, **JOB).blocks_written == 6
        assert files(target) == undisturbed(grid, target)

    def test_only_once_the_new_job_has_passed_its_checks(self, grid, target):
        ld.write_samples(grid, target, N, **JOB)
        before = files(target)
        for bad, n in ((ld.Grid([1, -1]), N), (ld.Grid([0, 0]), N), (grid, -1), (grid, 1e14)):
            with pytest.raises(ld.LintdaskError):
                ld.write_samples(bad, target, n, overwrite=True)
        assert files(target) == before

    def test_never_another_folder_or_file(self, grid, target, tmp_path):
        target.mkdir()
        (target / "thesis.tex").write_text("years")
        (tmp_path / "file.zarr").write_text("days")
        other = store(tmp_path / "other.zarr", noise(3), (3,))
        before = files(tmp_path)
        for path in (target, tmp_path / "file.zarr", other):
            with refused("not a lintdask run", FileExistsError):
                ld.write_samples(grid, path, N, overwrite=True)
        assert files(tmp_path) == before

    def test_never_the_input(self, source, grid, tmp_path):
        (tmp_path / "link.zarr").symlink_to(source)
        before = files(source)
        for density in (grid, ld.Grid(1 + da.from_zarr(str(source)))):
            for path in (source, source / "inside.zarr", tmp_path, tmp_path / "link.zarr"):
                with refused("overlaps the input", FileExistsError):
                    ld.write_samples(density, path, N, overwrite=True)
        assert files(source) == before


def test_a_run_is_not_replaced_by_points_that_are_drawn_from_it(grid, target):
    ld.write_samples(grid, target, N, **JOB)
    counts = da.histogram(ld.read_samples(target)[:, 0], bins=np.arange(20))[0]
    with refused("overlaps the input", FileExistsError):
        ld.write_samples(ld.Grid(counts), target, N, overwrite=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_xarray_may_add_to_a_run_and_its_subset_is_no_run(grid, tmp_path):
    run = ld.write_samples(grid, tmp_path / "out.zarr", N, **JOB)
    xr.open_zarr(run.target)[["points"]].drop_vars("axis").isel(sample=slice(700)).to_zarr(
        tmp_path / "part.zarr"
    )
    with refused("not a lintdask run", FileExistsError):
        ld.write_samples(grid, tmp_path / "part.zarr", N, **JOB)
    xr.Dataset({"weight": ("sample", np.ones(N))}).to_zarr(run.target, mode="a")
    assert same_bytes(ld.read_samples(run.target), draw(grid, N, **JOB))


def test_other_units_are_a_difference(target):
    def line(units):
        return ld.Grid(xr.DataArray([1, 1], {"x": ("x", [0, 1], {"units": units})}))

    ld.write_samples(line("m"), target, 9)
    with refused('"m".* and is now .*"km"', FileExistsError):
        ld.write_samples(line("km"), target, 9)


def test_an_index_inside_the_target(grid, target):
    with refused("overlaps the target"):
        ld.write_samples(grid, target, N, index=target / "masses.index")
    assert not target.exists()


def test_what_is_not_a_run(source, grid, tmp_path):
    with refused("no run at", FileNotFoundError):
        ld.read_samples(tmp_path / "absent.zarr")
    with refused("not a lintdask run"):
        ld.read_samples(source)
    with refused("cannot write .csv"):
        ld.write_samples(grid, tmp_path / "out.csv", N)
    with refused("holds points, not a grid"):
        ld.open_grid(ld.write_samples(grid, tmp_path / "out.zarr", N).target)


@pytest.mark.filterwarnings("ignore")
def test_mending_a_run_keeps_what_the_user_added(grid, tmp_path):
    target = Path(ld.write_samples(grid, tmp_path / "out.zarr", N, **JOB).target)
    zarr.open_array(target / "points").attrs["frame"] = "galactic"
    xr.Dataset({"weight": ("sample", np.ones(N))}, attrs={"doi": "10.1/x"}).to_zarr(
        target, mode="a"
    )
    for block in (1, 2):
        block_file(target, block).unlink()
    write_some(1, grid, target, N, **JOB)
    ld.write_samples(grid, target, N, **JOB)
    data = xr.open_zarr(target)
    assert (data.weight.sum(), data.doi, data.points.frame) == (N, "10.1/x", "galactic")
    assert same_bytes(data.points, draw(grid, N, **JOB)) and set(data.attrs) == {"doi", "lintdask"}
