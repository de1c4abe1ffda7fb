"""Living with GDAL's pool of open tiles, which all the mosaics and threads of a process share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .... import forks
from . import gdal
from .vrt import one_pixel_of

_DEFAULT_SIZE = 100
#: How many tiles the threads may have open together. Some room is left for the user's own.
ROOM = 90


class _Turns:
    """Keeps threads from pushing each other's remote tiles out of the pool.

    A file that was opened through Python can be closed only by the thread that opened it.
    """

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        self._changed = threading.Condition()
        #: For each read that is under way, how many tiles it opens and whether they are remote.
        self._reads: list[tuple[int, bool]] = []

    def _has_room(self, read: tuple[int, bool]) -> bool:
        tiles, remote = zip(read, *self._reads)
        return not self._reads or not any(remote) or sum(tiles) <= ROOM

    @contextmanager
    def room_for(self, tiles: int, remote: bool) -> Iterator[None]:
        """Wait until a read of so many tiles can run beside the others, or alone."""
        read = (tiles, remote)
        with self._changed:
            self._changed.wait_for(lambda: self._has_room(read))
            self._reads.append(read)
        try:
            yield
        finally:
            with self._changed:
                self._reads.remove(read)
                self._changed.notify_all()


_turns = _Turns()
forks.in_child(_turns.start_afresh)


def forget_failures() -> None:
    """Push everything out of the pool, by filling it with rasters that are nothing but text.

    A tile that could not be opened stays there. A later read may find it, and then gives zeros
    without an error, even if the tile has been restored.
    """
    import rasterio.env

    size = int(rasterio.env.get_gdal_config("GDAL_MAX_DATASET_POOL_SIZE") or _DEFAULT_SIZE)
    fillers = [one_pixel_of([]).replace(">", f' id="{i}">', 1) for i in range(size)]
    with _turns.room_for(size, remote=False), gdal.opened(one_pixel_of(fillers)) as dataset:
        dataset.read()


@contextmanager
def using(tiles: int, remote: bool) -> Iterator[None]:
    """Run a read in which GDAL opens up to so many tiles."""
    if not tiles:
        yield
        return
    try:
        with _turns.room_for(tiles, remote):
            yield
    except OSError:
        forget_failures()
        raise
