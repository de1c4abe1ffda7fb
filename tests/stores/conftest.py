import pytest

from ..processes import Processes
from ..storage.buckets import with_a_grid
from . import emulators


@pytest.fixture(scope="session")
def azurite_port(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("azurite")) as processes:
        yield emulators.start_azurite(processes)


@pytest.fixture(scope="session")
def gcs_port(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("gcs")) as processes:
        yield emulators.start_gcs(processes)


@pytest.fixture
def azure(azurite_port, tmp_path):
    with emulators.serving_azure(azurite_port) as server:
        yield with_a_grid(server, tmp_path)


@pytest.fixture
def gcs(gcs_port, tmp_path):
    with emulators.serving_gcs(gcs_port) as server:
        yield with_a_grid(server, tmp_path)


@pytest.fixture(params=["azure", "gcs"])
def cloud(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    if request.param == "cluster":
        request.getfixturevalue("client")
