import gc
import os
from contextlib import ExitStack
from pathlib import Path

import dask
import hypothesis
import pytest

from .processes import local_cluster

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")

#: The shared cluster is idle for most of the suite, and need not measure itself so often.
QUIET = {
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "2s",
}


def pytest_collection_finish():
    """The libraries and the tests stay to the end, so the collector need not look at them again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whichever test comes first has to wait for the cluster to start."""
    for item in items:
        if "shared_client" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    if "LINTDASK_TEST_DATA" not in os.environ:
        pytest.skip("LINTDASK_TEST_DATA does not name the folder of real grids")
    return Path(os.environ["LINTDASK_TEST_DATA"])


@pytest.fixture(scope="session")
def shared_client():
    with ExitStack() as stack:
        with dask.config.set(QUIET):
            client = stack.enter_context(local_cluster(2, default=False))
        yield client


@pytest.fixture
def client(shared_client):
    """Two worker processes, as the current scheduler."""
    with dask.config.set(scheduler=shared_client):
        yield shared_client


@pytest.fixture
def scratch(tmp_path):
    """The scratch folder, which starts without spools."""
    from lintdask.runtime.spool import SPOOLS

    SPOOLS.clear()
    with dask.config.set(temporary_directory=str(tmp_path / "scratch")):
        yield tmp_path / "scratch"
    SPOOLS.clear()


@pytest.fixture
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield
