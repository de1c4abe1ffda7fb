import tempfile
from pathlib import Path

import pytest

from .daemons import private_slurm


@pytest.fixture(scope="session")
def shared_slurm():
    # The path of a Unix socket must be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory() as folder, private_slurm(Path(folder)) as slurm:
        yield slurm


@pytest.fixture
def slurm(shared_slurm):
    """An empty Slurm. Worker jobs stay pending until the test brings their partition up."""
    shared_slurm.partition("heads", "UP")
    shared_slurm.partition("workers", "DOWN")
    yield shared_slurm
    shared_slurm.clear()
