"""Draw points from density grids too large for memory.

The names below are the whole public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import forks
from ._version import __version__
from .errors import LintdaskError
from .garbage import uncollected

if TYPE_CHECKING:
    from .api.boxes import Boxes
    from .api.check import check
    from .api.grid import Grid, open_grid
    from .api.runs import read_dataset, read_samples, write_samples
    from .api.sample import sample, sample_dataset, sample_unit_cell, stream

__all__ = [
    "Boxes",
    "Grid",
    "LintdaskError",
    "__version__",
    "check",
    "open_grid",
    "read_dataset",
    "read_samples",
    "sample",
    "sample_dataset",
    "sample_unit_cell",
    "stream",
    "write_samples",
]

# Imported on first use, so that the command starts without Dask, Numba and xarray.
_HOMES = {
    "Boxes": "api.boxes",
    "Grid": "api.grid",
    "check": "api.check",
    "open_grid": "api.grid",
    "read_dataset": "api.runs",
    "read_samples": "api.runs",
    "sample": "api.sample",
    "sample_dataset": "api.sample",
    "sample_unit_cell": "api.sample",
    "stream": "api.sample",
    "write_samples": "api.runs",
}

# At once, since the parent may use Dask before it uses any of these names.
forks.prepare()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lintdask' has no attribute {name!r}")
    with uncollected():
        home = importlib.import_module(f".{_HOMES[name]}", __name__)
    globals()[name] = getattr(home, name)  # From now on, Python finds it without asking here.
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
