"""Carrying out a job, or saying what it would do."""

import math
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

from ..api.grid import Grid, open_grid
from ..api.sample import make_request
from ..locations import Location
from ..runs.write import Writer, surveyor
from ..sampling.budget import worker_bytes
from ..sampling.plan import block_rows_for, poisson_mean
from ..sampling.survey import relative_masses, survey
from .connection import connected, memory_limit
from .job import Job


def _writers(job: Job, grid: Grid) -> list[Writer]:
    """Check every run's options and target before the first one starts."""
    request, masses = make_request([grid], job.sample), surveyor([grid])
    overwrite, options = job.output.get("overwrite", False), job.output.get("target_options")
    return [
        Writer([grid], replace(request, seed=seed), Location.of(target, options), overwrite, masses)
        for target, seed in job.runs()
    ]


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's runs from one pass over the masses, and return a summary."""
    grid, runs = open_grid(job.source, **job.grid), []
    with ExitStack() as stack:
        started = False
        for writer in _writers(job, grid):
            if not started and not writer.is_plainly_done():
                stack.enter_context(connected(job.cluster))
                started = True
            runs.append({k: v for k, v in asdict(writer.write()).items() if k != "record"})
    return {
        "source": grid._domain.label,
        "chunks": grid._domain.count,
        "chunk_masses_computed": grid._kept.computed if grid._kept else 0,
        "runs": runs,
    }


def rehearse_job(job: Job) -> dict[str, Any]:
    """Check the job and describe its plan. Nothing is written; only an intensity reads values."""
    grid = open_grid(job.source, **job.grid)
    writers, request, k = _writers(job, grid), make_request([grid], job.sample), len(grid.dims)
    memory_limit(job.cluster.get("memory_limit"))
    if grid._index is not None:
        grid._index.entries()
    n = request.n
    if n is None:
        with connected(job.cluster, threads_will_do=True):
            masses, log_unit = relative_masses([survey(grid._domain)])
        n = round(poisson_mean(request.intensity or 0.0, math.fsum(masses), log_unit))
    rows, row_bytes = block_rows_for(request, n, k), k * (4 if request.dtype == "float32" else 8)
    blocks = -(-n // rows)
    return {
        "source": grid._domain.label,
        "grid": repr(grid),
        "chunks": grid._domain.count,
        "n": n,
        "n_is_expected": request.n is None,
        "blocks": blocks,
        "block_rows": rows,
        "output_bytes": blocks * rows * row_bytes * len(writers),
        "worker_bytes": worker_bytes(
            [grid._domain], rows * row_bytes, job.cluster.get("threads", 1)
        ),
        "runs": [
            {"target": str(Location.of(target)), "seed": seed, "status": writer.status()}
            for (target, seed), writer in zip(job.runs(), writers)
        ],
    }
