"""Which columns of a Parquet run are compressed, and that every reader gets the same values."""

import io
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import polars
import pyarrow.parquet as pq
import pytest

import lintdask as ld
from lintdask.runs import parquet_container

from ..helpers import files, noise, same_bytes, write_some

N = 40_000
PART = "part-0000000000.parquet"


def cells(values, extent=(0, 100)):
    return ld.Grid(values, quantity="mass", dims=["y", "x"], extent=[extent, extent])


def scrambled(points):
    """Return 64 bits that differ from point to point."""
    return np.ascontiguousarray(points[:, 1]).view("u8") * np.uint64(0x9E3779B97F4A7C15)


def one_of(*values, dtype="f8"):
    return lambda points: np.array(values, dtype)[(scrambled(points) >> 40) % len(values)]


GRID = cells(noise(50, 50))
CATALOGUE = {
    "include": ["id", "index", "part", "density", "weight", "geometry"],
    "fields": {
        # It leaves some points outside, which get nulls.
        "district": cells(np.random.default_rng(0).integers(0, 10**11, (9, 9)), (0, 80)),
        "r": lambda points: np.hypot(*points.T),
        "narrow.ü": lambda points: points[:, 1].astype("f4").astype("f8"),
        "short": lambda points: (scrambled(points) >> 48).astype("i2"),
        "key": scrambled,
        "odd": one_of(0.0, -0.0, np.nan, np.inf),
        "flag": one_of(True, False, dtype=bool),
    },
}


@pytest.fixture(scope="module", params=[False, True], ids=["in order", "shuffled"])
def run(request, tmp_path_factory):
    """A catalogue's folder, and the columns that it should hold."""
    target = tmp_path_factory.mktemp("packing") / "out.parquet"
    job = CATALOGUE | {"seed": 1, "shuffle": request.param}
    ld.write_samples(GRID, target, N, **job)
    return target, ld.sample_dataset(GRID, N, **job | {"include": job["include"][:-1]}).compute()


def bytes_per_row(path):
    group = pq.read_metadata(path).row_group(0)
    columns = map(group.column, range(group.num_columns))
    return {each.path_in_schema: each.total_compressed_size / group.num_rows for each in columns}


def written_by_arrow(path, **options):
    sink = io.BytesIO()
    pq.write_table(pq.ParquetFile(path).read(), sink, **options)
    return sink.getvalue()


def test_the_columns_that_gain_are_compressed(run):
    path = run[0] / PART
    sizes = bytes_per_row(path)
    most = {"id": 1.5, "weight": 0.02, "part": 0.02, "y_index": 1, "x_index": 1, "district": 1}
    most |= {"density": 2, "odd": 0.3, "narrow.ü": 5, "short": 3.5, "geometry": 19}
    assert not {name: sizes[name] for name in most if sizes[name] > most[name]}
    assert min(sizes["y"], sizes["x"], sizes["r"]) > 8
    assert path.stat().st_size < 1.1 * len(written_by_arrow(path, compression="zstd"))


def test_only_encodings_that_all_readers_know_are_used(run):
    group = pq.read_metadata(run[0] / PART).row_group(0)
    used = {name for i in range(group.num_columns) for name in group.column(i).encodings}
    assert used == {"PLAIN", "RLE", "RLE_DICTIONARY"}


def test_every_reader_gets_the_values(run):
    target, expected = run
    ours = ld.read_dataset(target).compute()
    assert all(same_bytes(ours[name], expected[name]) for name in expected)
    outside = expected.district.values == expected.district.attrs["_FillValue"]
    assert outside.any()
    pattern = f"{target}/*.parquet"
    for frame in (
        pd.read_parquet(target),
        polars.read_parquet(pattern).to_pandas(),
        duckdb.sql(f"select * from '{pattern}'").df(),
    ):
        assert np.array_equal(frame.district.isna(), outside)
        assert np.array_equal(frame.district[~outside], expected.district[~outside])
        for name in set(expected) - {"district"}:
            np.testing.assert_array_equal(frame[name], expected[name], name)


def test_a_column_is_not_judged_by_its_first_rows(tmp_path):
    def mostly_zero(points):
        return np.where(points[:, 0] < 25, points[:, 1], 0)

    ld.write_samples(GRID, tmp_path / "out.parquet", N, seed=1, fields={"v": mostly_zero})
    assert bytes_per_row(tmp_path / "out.parquet" / PART)["v"] < 3


def test_points_alone_are_stored_as_they_always_were(tmp_path):
    ld.write_samples(GRID, tmp_path / "out.parquet", N, seed=1)
    path = tmp_path / "out.parquet" / PART
    options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}
    assert path.read_bytes() == written_by_arrow(path, **options)


@pytest.mark.parametrize("n", [0, 1, 17])
def test_a_catalogue_of_few_rows(n, tmp_path):
    ld.write_samples(GRID, tmp_path / "out.parquet", n, seed=1, **CATALOGUE)
    assert pd.read_parquet(tmp_path / "out.parquet").id.tolist() == list(range(n))


def test_an_uncompressed_run_is_resumed_and_keeps_its_blocks(tmp_path):
    job = CATALOGUE | {"n": 3000, "seed": 1, "block_rows": 1000}
    mixed = tmp_path / "mixed.parquet"
    plain = {"compression": "none", "use_dictionary": False}
    with mock.patch.object(parquet_container, "writer_options", lambda _: plain):
        write_some(1, GRID, mixed, **job)
    first = (mixed / PART).read_bytes()
    assert ld.write_samples(GRID, mixed, **job).blocks_written == 2
    assert ld.write_samples(GRID, mixed, **job).status == "unchanged"
    whole = ld.write_samples(GRID, tmp_path / "whole.parquet", **job).target
    assert files(mixed)[PART] == first != files(whole)[PART]
    pd.testing.assert_frame_equal(pd.read_parquet(mixed), pd.read_parquet(whole))
