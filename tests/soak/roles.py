"""What the soak's processes do. They are forked from one that has imported this module."""

import asyncio
import gc
import os
import random
import signal

import dask
import numpy as np
import pandas  # noqa: F401
import pyarrow.compute
import pyarrow.parquet  # noqa: F401
import s3fs  # noqa: F401
from distributed import Scheduler, Worker
from distributed.core import Status

import lintdask as ld
import lintdask.jobs.run
from lintdask.cli.main import main

from ..helpers import draw

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}

# With the kernels loaded before the fork, a new process is at work in a tenth of a second.
with dask.config.set(scheduler="synchronous"):
    draw(ld.Grid(np.ones((4, 4, 4), np.float32), chunks=2), 10, shuffle=True)
gc.freeze()  # Or the collector would touch, and so copy, every page.


def logged(log, environment, role, *args):
    os.environ.update(environment)
    with open(log, "wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.chdir(log.parent)
    dask.config.set({"temporary-directory": str(log.parent)})
    dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # For a peer that is dead.
    dask.config.set({"distributed.worker.profile.enabled": False})
    role(*args)


def client(arguments):
    main(arguments)


def scheduler(port):
    async def serve():
        await (await Scheduler(port=port, **LOOPBACK)).finished()

    asyncio.run(serve())


def worker(address, seed):
    """SIGUSR1 pauses it for a moment, as a lack of memory would.

    It ends the pause itself: two signals to a frozen process may be handled in either order.
    """

    async def serve():
        process = await Worker(address, nthreads=1, memory_limit=0, death_timeout=30, **LOOPBACK)
        loop, rng = asyncio.get_running_loop(), random.Random(seed)

        def pause():
            process.status = Status.paused
            loop.call_later(rng.uniform(0, 0.7), setattr, process, "status", Status.running)

        loop.add_signal_handler(signal.SIGUSR1, pause)
        print("Ready for signals", flush=True)
        await process.finished()

    asyncio.run(serve())
