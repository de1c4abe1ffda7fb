"""What a domain needs from whatever holds its values. The `sources` package provides it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .digests import digest
from .layout import Layout, Region, grouped, region_shape, regular, slabs


@dataclass(frozen=True, eq=False)
class Listing:
    """The state of a source at one moment, as far as it shows without decoding anything."""

    #: For each chunk, a uint64 that changes when its stored bytes do.
    stamps: np.ndarray
    #: For each chunk, whether nothing is stored for it, so that it holds only the fill value.
    absent: np.ndarray | None = None
    #: For each chunk, whether some of its stored objects are absent.
    partly_absent: np.ndarray | None = None
    #: The reader's own notes, for `Reader.task_input`.
    detail: Any = None


class Reader(ABC):
    """An array that workers can read by region."""

    shape: tuple[int, ...]
    dtype: np.dtype
    #: What to call it in messages and records. It never holds credentials.
    label: str
    #: The pieces in which it is stored or computed, if it has any.
    stored: Layout | None = None
    #: The paths or URLs that it reads, which no output may touch.
    paths: tuple[str, ...] = ()
    #: Whether its values travel in the task graph instead of being read by the workers.
    in_graph: bool = False
    #: Whether Dask computes its values, so that `lazy` gives each task its chunk.
    computed: bool = False
    #: Whether a read waits for a network, so that it pays to `fetch` several regions at once.
    remote: bool = False
    #: Whether its library lets only one thread of a process read at a time.
    serial: bool = False
    #: The scratch space for its largest spool, if it decodes only from the start; or 0.
    spool_bytes: int = 0
    #: Whether `identity` and a listing identify its values in another process, as an index needs.
    indexable: bool = False
    #: The value of a chunk that is absent.
    fill: float = 0
    #: Gives the value at any (m, k) points, if its own values are those of a function.
    function: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def identity(self) -> str:
        """A text that tells its values from those of every other reader with a path."""
        return self.label

    @property
    def decoded_values(self) -> int:
        """How many values are decoded at once, however few of them are wanted."""
        return 0 if self.stored is None else math.prod(self.stored.largest)

    @property
    def is_worth_keeping(self) -> bool:
        """Whether workers read its values from files, at which a `glance` is much the quicker."""
        return bool(self.paths) and not (self.in_graph or self.computed)

    def stored_index(self, axis: int, index: int) -> int:
        """Return the index in the user's array of this reader's `index` along `axis`."""
        return index

    @abstractmethod
    def read(self, region: Region, supplied: Any) -> np.ndarray:
        """On a worker: return the values in `region`, given that region's `task_input`."""

    def fetch(self, region: Region, supplied: Any) -> Any:
        """On a worker: do the part of `read` that waits, and return `supplied` for the rest."""
        return supplied

    def for_workers(self) -> "Reader":
        """Return the reader for one pass, without the data that `task_input` gives tasks."""
        return self

    @abstractmethod
    def listing(self, layout: Layout) -> Listing | None:
        """On the client: return the source's present state, or None if changes cannot be seen."""

    def glance(self, region: Region) -> int | None:
        """On a worker: return the stamp that a listing would now give a chunk in `region`."""
        listing = self.listing(regular(region, region_shape(region)))
        return None if listing is None else int(listing.stamps[0])

    def task_input(self, region: Region, listing: Listing | None) -> Any:
        """On the client: return what a task must bring along to `read`."""
        return None

    def lazy(self, layout: Layout) -> Any:
        """On the client: return a Dask array of the task inputs, if they are computed."""
        return None

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        """Return how `region` is cut into chunks if the user gives no chunk shape."""
        if self.stored is None:
            return slabs(region)
        return grouped(region, self.stored, ungrouped)


class Errand(ABC):
    """A task input that sees to the reading itself, and need not always ask the reader."""

    @abstractmethod
    def fetch(self, reader: Reader, region: Region) -> "Errand":
        """As `Reader.fetch`."""

    @abstractmethod
    def read(self, reader: Reader, region: Region) -> np.ndarray:
        """As `Reader.read`."""


def fetch_region(reader: Reader, region: Region, supplied: Any) -> Any:
    """Call `Reader.fetch`, or leave it to an errand."""
    if isinstance(supplied, Errand):
        return supplied.fetch(reader, region)
    return reader.fetch(region, supplied)


def read_region(reader: Reader, region: Region, supplied: Any) -> np.ndarray:
    """Call `Reader.read`, or leave it to an errand."""
    if isinstance(supplied, Errand):
        return supplied.read(reader, region)
    return reader.read(region, supplied)


def same_for_all(layout: Layout, *state: object) -> Listing:
    """Return the listing of a source whose chunks all change together."""
    return Listing(np.full(layout.count, digest(*state), np.uint64))


def sum_of_stamps(stamps: Iterable[int | None]) -> int | None:
    """Return the stamp of a chunk that has several parts; None if one of theirs is not known."""
    total = 0
    for stamp in stamps:
        if stamp is None:
            return None
        total += stamp
    return total % 2**64
