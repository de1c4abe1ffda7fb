"""Reading a finished run, checking every block."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, NotFoundError, RunError
from ..fields.entries import as_dataset
from ..runtime.arrays import DaskArray, is_lazy
from ..runtime.lazy import StoredBlocks
from ..runtime.results import note_of
from ..storage.folder import Folder
from ..storage.locations import Location
from .stored import StoredRun

if TYPE_CHECKING:
    import xarray as xr


def open_run(target: object, storage_options: Mapping[str, Any] | None = None) -> StoredRun:
    """Return the run at `target`, finished or not."""
    folder = Folder(Location.of(target, storage_options))
    run = StoredRun.find(folder)
    if run is not None:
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
    ledger = run.ledger()
    if ledger is None:
        raise RunError(
            f"the table of checksums in {run.folder} is missing or damaged. Repeat the command "
            "that wrote the run."
        )
    run.format.require_libraries()
    return list(ledger["checksum"].tolist())


def _blocks(run: StoredRun) -> StoredBlocks:
    """Return the blocks, with the run itself as the note on their arrays."""
    record = run.record
    k = len(record.columns)
    return StoredBlocks(run.read_block, checksums_of(run), record.in_blocks, k, note=run)


def points_of(run: StoredRun) -> DaskArray:
    """Return the coordinates as a lazy array."""
    return _blocks(run).as_array(run.record.dtype)


def dataset_of(run: StoredRun) -> "xr.Dataset":
    """Return all the columns as a lazy dataset."""
    record = run.record
    arrays = _blocks(run).as_columns([heading.dtype for heading in record.headings])
    crs = next((source["crs"] for source in record.sources if "crs" in source), None)
    return as_dataset(record.headings, arrays, record.options["shuffle"], crs)


def run_behind(points: Any) -> StoredRun | None:
    """Return the run of which this very array, or one of this dataset's, was read."""
    is_dataset = hasattr(points, "data_vars")
    arrays = [variable.data for variable in points.values()] if is_dataset else [points]
    notes = (note_of(array) for array in arrays if is_lazy(array))
    return next(filter(None, notes), None)
