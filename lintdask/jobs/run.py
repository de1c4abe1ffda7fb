"""Carrying out a job, or saying what it would do."""

import math
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import dask.system
import numpy as np

from ..fields.catalogue import Catalogue
from ..ground.layout import region_shape
from ..options.parsing import MAX_COUNT
from ..runs.write import Writer
from ..runtime.budget import Budget
from ..runtime.connection import connected, memory_limit
from ..sampling.density import Density
from ..sampling.plan import block_rows_for
from ..sources.companions import open_catalogue
from ..sources.opening import source_density
from ..storage.locations import Location
from .job import Job


def _opened(job: Job) -> tuple[Density, Catalogue]:
    grid = source_density(job.source, job.grid)
    return grid, open_catalogue([grid], job.sample, job.catalogue)


def _writers(job: Job, catalogue: Catalogue) -> list[Writer]:
    """Check every run's options and target before the first one starts."""
    output = job.output
    return [
        Writer(catalogue, seed, Location.of(target, output.target_options), output.overwrite)
        for target, seed in job.runs()
    ]


def _budget(catalogue: Catalogue, n: int | None = None) -> Budget:
    """Return what a task needs for `n` points; if that is not known yet, for as many as may be."""
    (grid,), options, needs = catalogue.parts, catalogue.options, catalogue.needs
    n, k = next(each for each in (n, options.n, MAX_COUNT) if each is not None), len(grid.dims)
    rows, row_bytes = block_rows_for(options, n, k), k * np.dtype(options.dtype).itemsize
    return Budget.of([grid.domain], rows * (row_bytes + needs.row_bytes), -(-n // rows), needs)


def _needs_processes(grid: Density) -> bool:
    """Return whether threads would queue for one library's lock for longer than processes start."""
    reader, layout = grid.domain.inputs[0]
    values = math.prod(region_shape(layout.whole))
    return dask.system.CPU_COUNT > 1 and reader.serial and values * reader.dtype.itemsize >= 2**30


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's runs from one pass over the masses, and return a summary."""
    (grid, catalogue), runs = _opened(job), []
    with ExitStack() as stack:
        started = False
        for writer in _writers(job, catalogue):
            if not started and not writer.is_plainly_done:
                stack.enter_context(
                    connected(job.cluster, _budget(catalogue), _needs_processes(grid))
                )
                started = True
            runs.append({k: v for k, v in asdict(writer.write()).items() if k != "record"})
    return {
        "source": grid.domain.label,
        "chunks": grid.domain.count,
        "chunk_masses_computed": grid.last_masses.computed if grid.last_masses else 0,
        "runs": runs,
    }


def dry_run(job: Job) -> dict[str, Any]:
    """Check the job and describe its plan. Nothing is written; only an intensity reads values."""
    grid, catalogue = _opened(job)
    writers, options = _writers(job, catalogue), job.sample
    memory_limit(job.cluster.memory_limit)
    if grid.index is not None:
        grid.index.entries()
    n, grid.index = options.n, None  # Nothing is written, not even masses.
    if n is None:
        with connected(job.cluster, _budget(catalogue, 1)):
            n = round(catalogue.expected_count())
    budget, rows = _budget(catalogue, n), block_rows_for(options, n, len(grid.dims))
    return {
        "source": grid.domain.label,
        "grid": repr(grid.domain),
        "chunks": grid.domain.count,
        "n": n,
        "n_is_expected": options.n is None,
        "columns": [*grid.dims, *catalogue.columns.names],
        "blocks": budget.blocks,
        "block_rows": rows,
        "output_bytes": budget.blocks * budget.block * len(writers),
        "worker_bytes": budget.worker_bytes(job.cluster.threads or 1),
        "runs": [
            {"target": str(Location.of(target)), "seed": seed, "status": writer.status()}
            for (target, seed), writer in zip(job.runs(), writers)
        ],
    }
