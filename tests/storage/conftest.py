import pytest

from .buckets import with_a_grid


@pytest.fixture
def cloud(tmp_path):
    from ..s3_server import serving  # Only here, as moto takes seconds to import.

    with serving() as server:
        yield with_a_grid(server, tmp_path)
