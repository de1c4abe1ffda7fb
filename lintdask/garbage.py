"""Sparing Python's search for cycles, during work that makes many objects and little garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the search meanwhile. It takes a tenth of the time of an import or a compile."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # These two make all objects old at once, which they would else become by two searches.
        if was_on and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
