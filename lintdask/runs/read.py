"""Reading a finished run, checking every block."""

import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from ..errors import InputError, NotFoundError, RunError
from ..fields.columns import as_dataset, stored_columns
from ..runtime.graph import Graph, new_name
from ..storage.folder import Folder
from ..storage.locations import Location
from .stored import StoredRun

if TYPE_CHECKING:
    import xarray as xr

#: The runs behind the lazy arrays that are in use, by the arrays' names.
_READ: dict[str, StoredRun] = {}


def open_run(target: object, storage_options: Mapping[str, Any] | None = None) -> StoredRun:
    """Return the run at `target`, finished or not."""
    folder = Folder(Location.of(target, storage_options))
    if (run := StoredRun.find(folder)) is not None:
        return run
    if folder.is_file() or folder.names():
        raise InputError(f"{folder} is not a lintdask run. Give the target of `lintdask sample`.")
    raise NotFoundError(f"there is no run at {folder}. Check the path.")


def checksums_of(run: StoredRun) -> list[int]:
    """Return the checksum of each block of a run that can be read."""
    record = run.record
    if not record.complete:
        raise RunError(
            f"{run.folder} is unfinished: {np.count_nonzero(run.claimed()['size']):,} of "
            f"{record.blocks:,} blocks are written. Repeat the command that began it to resume."
        )
    if (table := run.table()) is None:
        raise RunError(
            f"the table of checksums in {run.folder} is missing or damaged. Repeat the command "
            "that wrote the run."
        )
    run.format.require_libraries()
    return list(table["checksum"].tolist())


def _noted(array: da.Array, run: StoredRun) -> da.Array:
    if array.size:  # Empty arrays all have one name.
        _READ[array.name] = run
        weakref.finalize(array, _READ.pop, array.name, None)
    return array


def _points(run: StoredRun, block: int, checksum: int) -> np.ndarray:
    return run.read_block(block, checksum)[0]


def points_of(run: StoredRun) -> da.Array:
    record, graph, name = run.record, Graph(), new_name("read")
    for block, checksum in enumerate(checksums_of(run)):
        graph.task((name, block, 0), _points, graph.shared(run), block, checksum)
    rows = list(map(record.rows, range(record.blocks)))
    points = graph.array(name, rows, len(record.columns), record.dtype)
    return _noted(points, run)


def run_behind(points: Any) -> StoredRun | None:
    """Return the run of which this very array, or one of this dataset's, was read."""
    arrays = [each.data for each in points.values()] if hasattr(points, "data_vars") else [points]
    return next(
        (_READ[a.name] for a in arrays if isinstance(a, da.Array) and a.name in _READ), None
    )


def dataset_of(run: StoredRun) -> "xr.Dataset":
    record, graph, name, k = run.record, Graph(), new_name("read"), len(run.record.columns)
    for block, checksum in enumerate(checksums_of(run)):
        graph.task((name, block), StoredRun.read_block, graph.shared(run), block, checksum)
    dtypes = [record.dtype] * k + [column["dtype"] for column in stored_columns(record.extras)]
    arrays = graph.columns(name, list(map(record.rows, range(record.blocks))), k, dtypes)
    _noted(arrays[0], run)
    crs = next((source["crs"] for source in record.sources if "crs" in source), None)
    return as_dataset(record.columns, record.extras, arrays, record.options["shuffle"], crs)
