"""Temporary files: where they go, whether they fit, and what is said if they do not."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask

from ..errors import RunError
from ..progress import log
from ..wording import format_bytes
from .cluster import current_client, explaining_cluster_errors
from .watch import Watch

_ELSEWHERE = (
    "Choose another folder with the environment variable DASK_TEMPORARY_DIRECTORY, or with "
    "dask.config.set(temporary_directory=...)"
)


def _folder() -> str:
    return str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


@contextmanager
def scratch_folder(purpose: str) -> Iterator[str]:
    """Give Dask's folder for temporary files, and explain any failure to write in it."""
    folder = _folder()
    try:
        os.makedirs(folder, exist_ok=True)
        yield folder
    except OSError as error:
        raise RunError(
            f"{purpose} cannot write to the scratch folder {folder}: {error.strerror or error}. "
            f"{_ELSEWHERE}."
        ) from error


def free_scratch(purpose: str) -> int:
    """Return the free bytes in this machine's scratch folder."""
    with scratch_folder(purpose) as folder:
        return shutil.disk_usage(folder).free


def require_scratch(purpose: str, need: int, otherwise: str) -> None:
    """Refuse work for which this machine's scratch folder is too small. `otherwise` is advice."""
    free = free_scratch(purpose)
    if need > free:
        raise RunError(
            f"{purpose} needs {format_bytes(need)} of scratch space, but {_folder()} has only "
            f"{format_bytes(free)} free. {_ELSEWHERE}. {otherwise}"
        )


def _spill_space(dask_worker: Any) -> tuple[tuple[str, int], int, str]:
    """On a worker: return the disk that it spills to, the free bytes there, and the folder."""
    folder = dask_worker.local_directory
    disk = (socket.gethostname(), os.stat(folder).st_dev)
    return disk, shutil.disk_usage(folder).free, os.path.dirname(folder)


def warn_of_cluster_space(purpose: str, need: int) -> None:
    """Warn of work that the workers could hold neither in memory nor on their disks.

    It is not refused, as a cluster may grow.
    """
    client = current_client()
    assert client is not None
    watch = Watch(client)
    memory = sum(worker["memory_limit"] or 0 for worker in watch.workers().values())
    if not memory or need <= memory:
        return
    with explaining_cluster_errors():
        answers = watch.patiently(partial(client.run, _spill_space, on_error="ignore")).values()
    room = memory + sum({disk: free for disk, free, _ in answers}.values())
    if answers and need > room:
        folders = ", ".join(sorted({folder for _, _, folder in answers}))
        log.warning(
            "%s needs %s, but the workers have only %s in their memory and in %s. Add workers, or "
            "start them with a larger disk as their --local-directory.",
            purpose.capitalize(),
            format_bytes(need),
            format_bytes(room),
            folders,
        )
