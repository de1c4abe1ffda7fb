"""The cluster that a command starts for itself."""

from unittest import mock

import dask
import pytest

import lintdask as ld
from lintdask.options.records import ClusterOptions
from lintdask.runtime import connection
from lintdask.runtime.budget import Budget

GIB = 2**30


@pytest.mark.parametrize(
    ("options", "cores", "workers", "each"),
    [
        ({"workers": 1}, 8, 1, 8 * GIB),
        ({"workers": 3, "threads": 4}, 64, 3, 8 * GIB // 3),
        ({"threads": 1}, 64, 16, GIB // 2),
        ({"memory_limit": "2GiB"}, 64, 4, 2 * GIB),
    ],
)
def test_local_workers_share_a_containers_memory_equally(options, cores, workers, each):
    with (
        mock.patch("dask.system.CPU_COUNT", cores),
        mock.patch.object(connection, "system_memory", lambda: 8 * GIB),
        mock.patch("distributed.LocalCluster", side_effect=InterruptedError) as cluster,
        pytest.raises(InterruptedError),
        connection.connected(ClusterOptions(**options)),
    ):
        pass
    assert (cluster.call_args.kwargs["n_workers"], cluster.call_args.kwargs["memory_limit"]) == (
        workers,
        each,
    )


def test_no_more_threads_than_the_memory_holds():
    budget = Budget.of([ld.Grid([1, 1])._density.domain], 50 * 2**20, 1000)
    with (
        mock.patch("dask.system.CPU_COUNT", 64),
        mock.patch.object(connection, "system_memory", lambda: GIB),
        connection.connected(ClusterOptions(), budget),
    ):
        assert dask.config.get("num_workers") == 5
