"""What is tried on S3 alone: its retries, and the number of requests."""

import dask
import pytest

import lintdask as ld

from ..helpers import refused, same_bytes, write_some
from .buckets import JOB

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
def test_a_server_that_fails_some_requests(cloud, suffix, client):
    steady, flaky = (f"{cloud.bucket}/{name}.{suffix}" for name in ("steady", "flaky"))
    ld.write_samples(cloud.grid(), steady, storage_options=cloud.options, **JOB)
    cloud.fails = lambda *_: {0: 500, 11: 503}.get(len(cloud.requests) % 22)
    write_some(2, cloud.grid(), flaky, storage_options=cloud.options, **JOB)
    assert (
        ld.write_samples(cloud.grid(), flaky, storage_options=cloud.options, **JOB).blocks_written
        == 4
    )
    assert same_bytes(ld.read_samples(flaky, storage_options=cloud.options), cloud.expected)
    assert cloud.failures > 5 and cloud.files(flaky) == cloud.files(steady)


def test_retries_are_bounded(cloud):
    target = f"{cloud.bucket}/out.zarr"
    options = {**cloud.options, "config_kwargs": {"retries": {"total_max_attempts": 2}}}
    cloud.fails = lambda method, path: method == "PUT" and path.endswith("c.3.0") and 503
    with refused("cannot write .*points/c.3.0", RuntimeError):
        ld.write_samples(cloud.grid(), target, storage_options=options, **JOB)
    assert 2 <= cloud.failures <= 10
    cloud.fails = lambda *_: None
    assert (
        ld.write_samples(cloud.grid(), target, storage_options=options, **JOB).status == "resumed"
    )
    assert same_bytes(ld.read_samples(target, storage_options=options), cloud.expected)


def test_requests_grow_as_objects_and_blocks(cloud):
    def requests(name, blocks, **options):
        grid = cloud.grid()
        cloud.requests.clear()
        with dask.config.set(num_workers=2):
            ld.write_samples(
                grid,
                f"{cloud.bucket}/{name}.zarr",
                1000,
                seed=1,
                block_rows=1000 // blocks,
                storage_options=cloud.options,
                **options,
            )
        return list(cloud.requests)

    ten, forty = requests("ten", 10), requests("forty", 40)
    assert len(ten) < 140 and len(forty) - len(ten) < 30 * 2.7
    assert sum(verb == "HEAD" for verb, _ in forty) < 5 and not any(
        verb == "DELETE" and "receipts" in path for verb, path in forty
    )
    assert sum(path.endswith("_lintdask.json") for _, path in forty) < 30
    assert len(requests("shuffled", 10, shuffle=True)) < 160
    cloud.fs.rm(f"{cloud.bucket}/forty.zarr/points/c.3.0")
    assert sum(path.endswith("split.npy") for _, path in requests("forty", 40)) == 1


def test_a_store_without_conditional_writes(cloud):
    cloud.fails = lambda *_: "HTTP_IF_NONE_MATCH" in cloud.latest and 501
    ld.write_samples(cloud.grid(), f"{cloud.bucket}/out.zarr", storage_options=cloud.options, **JOB)
    assert cloud.failures and same_bytes(
        ld.read_samples(f"{cloud.bucket}/out.zarr", storage_options=cloud.options), cloud.expected
    )
