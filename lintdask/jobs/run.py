"""Carrying out a job, or saying what it would do."""

import math
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

from ..runs.write import Writer
from ..sampling.budget import worker_bytes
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


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's runs from one pass over the masses, and return a summary."""
    grid, runs = source_density(job.source, job.grid), []
    with ExitStack() as stack:
        started = False
        for writer in _writers(job, grid):
            if not started and not writer.is_plainly_done():
                stack.enter_context(connected(job.cluster))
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
        with connected(job.cluster, threads_will_do=True):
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
        "worker_bytes": worker_bytes([grid.domain], rows * row_bytes, job.cluster.threads or 1),
        "runs": [
            {"target": str(Location.of(target)), "seed": seed, "status": writer.status()}
            for (target, seed), writer in zip(job.runs(), writers)
        ],
    }
