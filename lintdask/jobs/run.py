"""Carrying out a job, or saying what it would do."""

import math
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import dask.system
import numpy as np

from ..domains.lattice import Lattice
from ..options.parsing import MAX_COUNT
from ..runs.write import Writer
from ..sampling.budget import Budget
from ..sampling.density import Density, masses_when_needed
from ..sampling.masses import compute_masses, relative_masses
from ..sampling.plan import block_rows_for, poisson_mean
from ..sources.opening import source_density
from ..storage.locations import Location
from .connection import connected, memory_limit
from .job import Job


def _writers(job: Job, grid: Density) -> list[Writer]:
    """Check every run's options and target before the first one starts."""
    masses, output = masses_when_needed([grid]), job.output
    return [
        Writer(
            [grid],
            replace(job.sample, seed=seed),
            Location.of(target, output.target_options),
            output.overwrite,
            masses,
        )
        for target, seed in job.runs()
    ]


def _budget(job: Job, grid: Density, n: int | None = None) -> Budget:
    """Return what a task needs for `n` points; if that is not known yet, for as many as may be."""
    options, k = job.sample, len(grid.dims)
    n = next(each for each in (n, options.n, MAX_COUNT) if each is not None)
    rows = block_rows_for(options, n, k)
    return Budget.of([grid.domain], rows * k * np.dtype(options.dtype).itemsize, -(-n // rows))


def _needs_processes(grid: Density[Lattice]) -> bool:
    """Return whether threads would queue for one library's lock for longer than processes start."""
    reader, values = grid.domain.reader, math.prod(grid.domain.shape)
    return dask.system.CPU_COUNT > 1 and reader.serial and values * reader.dtype.itemsize >= 2**30


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's runs from one pass over the masses, and return a summary."""
    grid, runs = source_density(job.source, job.grid), []
    with ExitStack() as stack:
        started = False
        for writer in _writers(job, grid):
            if not started and not writer.is_plainly_done:
                stack.enter_context(
                    connected(job.cluster, _budget(job, grid), _needs_processes(grid))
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
    grid = source_density(job.source, job.grid)
    writers, options, k = _writers(job, grid), job.sample, len(grid.dims)
    memory_limit(job.cluster.memory_limit)
    if grid.index is not None:
        grid.index.entries()
    n = options.n
    if n is None:
        with connected(job.cluster, Budget.of([grid.domain])):
            masses, log_unit = relative_masses([compute_masses(grid.domain)])
        n = round(poisson_mean(options.intensity or 0.0, math.fsum(masses), log_unit))
    rows, row_bytes = block_rows_for(options, n, k), k * (4 if options.dtype == "float32" else 8)
    blocks = -(-n // rows)
    return {
        "source": grid.domain.label,
        "grid": repr(grid.domain),
        "chunks": grid.domain.count,
        "n": n,
        "n_is_expected": options.n is None,
        "blocks": blocks,
        "block_rows": rows,
        "output_bytes": blocks * rows * row_bytes * len(writers),
        "worker_bytes": _budget(job, grid, n).worker_bytes(job.cluster.threads or 1),
        "runs": [
            {"target": str(Location.of(target)), "seed": seed, "status": writer.status()}
            for (target, seed), writer in zip(job.runs(), writers)
        ],
    }
