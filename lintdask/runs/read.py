"""Reading a finished run, checking every block."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np

from ..errors import InputError, NotFoundError, RunError
from ..sampling.graph import Graph, new_name
from ..storage.folder import Folder
from ..storage.locations import Location
from .stored import StoredRun


def open_run(target: object, storage_options: Mapping[str, Any] | None = None) -> StoredRun:
    """Return the run at `target`, finished or not."""
    folder = Folder(Location.of(target, storage_options))
    if (run := StoredRun.find(folder)) is not None:
        return run
    if folder.is_file() or folder.names():
        raise InputError(f"{folder} is not a lintdask run. Give the target of `lintdask sample`.")
    raise NotFoundError(f"there is no run at {folder}. Check the path.")


def points_of(run: StoredRun) -> da.Array:
    record, k = run.record, len(run.record.columns)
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
    graph, name, read = Graph(), new_name("read"), run.read_block
    for block, checksum in enumerate(table["checksum"].tolist()):
        graph.task((name, block, 0), read, block, checksum)
    return graph.array(name, list(map(record.rows, range(record.blocks))), k, record.dtype)
