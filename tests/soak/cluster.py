"""A scheduler, two workers and a client, and the harm that can be done to them."""

import itertools
import multiprocessing
import os
import signal
import threading

from ..processes import free_port, wait_for
from . import roles

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([roles.__name__])


def _signal(process, number):
    if process.is_alive():
        os.kill(process.pid, number)


class Cluster:
    def __init__(self, folder):
        self._folder, self._numbers = folder, itertools.count()
        self._started, self._timers = [], []
        self._start_cluster()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.settle()
        for process in self._started:
            process.kill()
            process.join()

    def _start(self, role, *args):
        log = self._folder / f"{role.__name__}-{next(self._numbers)}.log"
        log.touch()
        process = _FORKS.Process(target=roles.logged, args=(log, dict(os.environ), role, *args))
        process.start()
        process.said = lambda: log.read_text(errors="replace")
        self._started = [*(each for each in self._started if each.is_alive()), process]
        return process

    def _new_worker(self):
        return self._start(roles.worker, self._address, next(self._numbers))

    def _start_cluster(self):
        port = free_port()
        self._scheduler = self._start(roles.scheduler, port)
        self._address = f"tcp://127.0.0.1:{port}"
        wait_for(lambda: "Scheduler at" in self._scheduler.said(), "the scheduler", pause=0.005)
        self._workers = [self._new_worker() for _ in range(2)]

    def start_client(self, arguments):
        self.client = self._start(roles.client, [*arguments, "--scheduler", self._address])

    def settle(self):
        """Wait until no worker is frozen."""
        while self._timers:
            self._timers.pop().join()

    def kill_client(self, rng):
        self.client.kill()
        self.client.join()

    def kill_scheduler(self, rng):
        """Its workers are left to notice, and may write while the next ones do."""
        self._scheduler.kill()
        self._start_cluster()

    def kill_worker(self, rng):
        self._workers.pop(rng.randrange(2)).kill()
        self._workers.append(self._new_worker())

    def replace_workers(self, rng):
        for worker in self._workers:
            worker.kill()
        self._workers = [self._new_worker() for _ in range(2)]

    def freeze_worker(self, rng):
        worker = rng.choice(self._workers)
        _signal(worker, signal.SIGSTOP)
        self._timers.append(threading.Timer(rng.uniform(0, 0.7), _signal, (worker, signal.SIGCONT)))
        self._timers[-1].start()

    def pause_workers(self, rng):
        for worker in self._workers:
            wait_for(lambda new=worker: "Ready" in new.said(), "a worker", pause=0.005)
            _signal(worker, signal.SIGUSR1)
