"""Carrying out a job, or saying what it would do."""

from contextlib import ExitStack
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np

from ..options.parsing import MAX_COUNT
from ..runs.write import Writer
from ..runtime.budget import Budget
from ..runtime.cluster import processors
from ..runtime.connection import connected, memory_limit
from ..runtime.rows import Blocks
from ..sampling.density import Density
from ..sampling.gaps import warn_of_gaps_unread
from ..sampling.pipeline import ready_for
from ..sampling.plan import block_rows_for
from ..sampling.request import Request
from ..sources.companions import open_request
from ..sources.opening import source_density
from ..storage.locations import Location
from .job import Job

#: Reading so many bytes through one library's lock takes longer than starting processes does.
_WORTH_PROCESSES = 2**30


def _request(job: Job) -> Request:
    return open_request([source_density(job.source, job.grid)], job.sample, job.catalogue)


def _writers(job: Job, request: Request) -> list[Writer]:
    """Check every run's options and target before the first one starts."""
    output = job.output
    ready = cache(partial(ready_for, request))  # The runs share one pass over the values.
    return [
        Writer(request, ready, seed, Location.of(target, output.target_options), output.overwrite)
        for target, seed in job.runs()
    ]


def _budget(request: Request, n: int) -> Budget:
    """Return what a task needs for `n` points."""
    options = request.options
    needs = request.needs()
    blocks = Blocks(n, block_rows_for(options, n, request.k))
    row_bytes = request.k * np.dtype(options.dtype).itemsize + needs.row_bytes
    return Budget.of(request.domains, blocks.rows * row_bytes, blocks.number, needs)


def _needs_processes(grid: Density) -> bool:
    """Return whether threads would spend too long in the queue for one library's lock."""
    reader, _ = grid.domain.inputs[0]
    is_large = grid.domain.size * reader.dtype.itemsize >= _WORTH_PROCESSES
    return processors() > 1 and reader.serial and is_large


def run_job(job: Job) -> dict[str, Any]:
    """Write the job's runs from one pass over the masses, and return a summary."""
    request = _request(job)
    (grid,) = request.parts
    # How many points an intensity gives is not known yet, so there must be room for any number.
    most = MAX_COUNT if job.sample.n is None else job.sample.n
    runs = []
    with ExitStack() as stack:
        is_connected = False
        for writer in _writers(job, request):
            # A job with nothing left to do starts no cluster.
            if not is_connected and not writer.is_plainly_done:
                budget = _budget(request, most)
                stack.enter_context(connected(job.cluster, budget, _needs_processes(grid)))
                is_connected = True
            outcome = asdict(writer.write())
            del outcome["record"]
            runs.append(outcome)
    return {
        "source": grid.domain.label,
        "chunks": grid.domain.count,
        "chunk_masses_computed": grid.last_masses.computed if grid.last_masses else 0,
        "runs": runs,
    }


def _expected_count(job: Job, request: Request) -> int:
    with connected(job.cluster, _budget(request, 1)):
        ready = ready_for(request)
        return round(ready.allocation.expected_count(ready.masses, request.options))


def dry_run(job: Job) -> dict[str, Any]:
    """Check the job and describe its plan. Nothing is written; only an intensity reads the grid."""
    request = _request(job)
    (grid,) = request.parts
    options = job.sample
    writers = _writers(job, request)
    # Both of these refuse what is wrong.
    limit = memory_limit(job.cluster.memory_limit)
    if grid.index is not None:
        grid.index.entries()
    grid.index = None  # Nothing is written, not even masses.

    n = options.n
    if n is None:
        n = _expected_count(job, request)  # That warns of any gaps, as a draw does.
    else:
        warn_of_gaps_unread(request)
    budget = _budget(request, n)
    threads = job.cluster.threads or 1
    return {
        "source": grid.domain.label,
        "grid": repr(grid.domain),
        "chunks": grid.domain.count,
        "n": n,
        "n_is_expected": options.n is None,
        "columns": [*grid.dims, *(column.name for column in request.columns)],
        "matches": request.matches(),
        "blocks": budget.blocks,
        "block_rows": block_rows_for(options, n, request.k),
        "output_bytes": budget.blocks * budget.block * len(writers),
        "worker_bytes": budget.worker_bytes(threads),
        "kept_bytes": min(budget.keepable, budget.room_within(limit, threads)),
        "spool_bytes": sum(each.domain.spool_bytes for each in set(request.inputs)),
        "runs": [
            {"target": str(Location.of(target)), "seed": seed, "status": writer.status()}
            for (target, seed), writer in zip(job.runs(), writers)
        ],
    }
