import os
from pathlib import Path

import dask
import hypothesis
import pytest

from .processes import local_cluster

# No client may look for real credentials, or report on its use.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
    NO_PROXY="127.0.0.1,localhost",
    no_proxy="127.0.0.1,localhost",
)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    if "LINTDASK_TEST_DATA" not in os.environ:
        pytest.skip("LINTDASK_TEST_DATA does not name the folder of real grids")
    return Path(os.environ["LINTDASK_TEST_DATA"])


@pytest.fixture(scope="session")
def shared_client():
    with local_cluster(2, default=False) as client:
        yield client


@pytest.fixture
def client(shared_client):
    """Two worker processes, as the current scheduler."""
    with dask.config.set(scheduler=shared_client):
        yield shared_client


@pytest.fixture
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield
