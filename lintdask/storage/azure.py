"""Doing on Azure what its file system, adlfs, leaves undone."""

import atexit
import time
import weakref
from typing import TYPE_CHECKING, Any

from .. import forks, forks_private
from .locations import protocols

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_POLL_SECONDS = 0.2
#: A copy that gets no further for so long is given up.
_STALLED_SECONDS = 60.0


def is_azure(fs: "AbstractFileSystem") -> bool:
    return "abfs" in protocols(fs)


def _blob(fs: Any, path: str) -> Any:
    """Return the client that Azure's own library has for one object."""
    container, key, _ = fs.split_path(path)
    return fs.service_client.get_blob_client(container, key)


async def _copy(source: Any, target: Any) -> None:
    import asyncio

    begun = await target.start_copy_from_url(source.url)
    status = begun["copy_status"]
    progress = None
    since = time.monotonic()
    while status == "pending":
        if time.monotonic() - since > _STALLED_SECONDS:
            await target.abort_copy(begun["copy_id"])
            break
        await asyncio.sleep(_POLL_SECONDS)
        now = (await target.get_blob_properties()).copy
        status = now.status
        if now.progress != progress:
            progress = now.progress
            since = time.monotonic()
    if status != "success":
        raise OSError("Azure did not finish a copy")


def copy_and_wait(fs: Any, source: str, target: str) -> None:
    """Copy an object. adlfs returns once a copy has begun, when its source must still be kept."""
    from fsspec.asyn import sync

    sync(fs.loop, _copy, _blob(fs, source), _blob(fs, target))


def _drop_closers(only_asynchronous: bool) -> None:
    """Keep adlfs from closing the connections of its file systems as the process ends."""
    for owner, finalizer in forks_private.finalizers_of("adlfs", "AzureBlobFileSystem"):
        if owner.asynchronous or not only_asynchronous:
            forks.abandon(owner)
            finalizer.detach()


# Python registers its own call of the finalizers with the first one made. Ours must be registered
# after that, to run before it.
weakref.finalize(_drop_closers, int).detach()
# Those that Zarr reads with have no event loop to be closed on, and each would print a traceback.
atexit.register(_drop_closers, only_asynchronous=True)
# A child would wait for ever for its parent's event loop.
forks.in_child(lambda: _drop_closers(only_asynchronous=False))
