"""What the readers of single files share."""

import copy
import uuid
from abc import abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from ...ground.layout import Layout, Region
from ...ground.reader import Listing, Reader, same_for_all
from ...runtime.spool import Stream
from ...storage.files import size_of, state_of
from ...storage.locations import MOUNT_ADVICE, Location


class FileReader(Reader):
    """An array in a file on a disk or at a URL, which each task opens for itself."""

    indexable = True

    def __init__(
        self,
        location: Location,
        shape: Sequence[int],
        dtype: Any,
        name: str = "",
        size: int | None = None,
    ) -> None:
        """`name` tells the array from the others in the file. Its `size` saves a request."""
        self.location = location
        self.remote = not location.local
        self.file_size = size or size_of(location)
        self.paths = (str(location),)
        self.label = f"{location}:{name}".removesuffix(":")
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        #: A spool serves one opening of the file. If changes cannot be seen, it serves one pass.
        self._opening = uuid.uuid4().hex
        self._pass = self._opening

    def for_workers(self) -> "FileReader":
        fresh = copy.copy(self)
        vars(fresh).update(_pass=uuid.uuid4().hex)
        for name, inner in vars(self).items():
            if isinstance(inner, FileReader):
                setattr(fresh, name, inner.for_workers())
        return fresh

    def stream(
        self,
        part: object,
        state: object | None,
        shape: Sequence[int],
        dtype: np.dtype,
        pieces: Callable[[], Generator[np.ndarray, None, None]],
    ) -> Stream:
        """Describe a `part` that is to be spooled. `state` changes with its files, if they tell."""
        version = (part, self._pass if state is None else state)
        return Stream(self.label, self._opening, version, tuple(shape), dtype, pieces)

    def listing(self, layout: Layout) -> Listing | None:
        with self.location.reporting(f"cannot read {self.label}"):
            state = state_of(self.location)
        return None if state is None else same_for_all(layout, state)

    @abstractmethod
    def window(self, region: Region) -> np.ndarray:
        """Open the file, and read a region."""

    def fetch(self, region: Region, supplied: Any) -> np.ndarray | None:
        return self.read(region, None) if self.remote else None

    def read(self, region: Region, supplied: np.ndarray | None) -> np.ndarray:
        if supplied is not None:
            return supplied  # `fetch` has read the values already.
        advice = f"The file may be truncated or damaged. {MOUNT_ADVICE}"
        with self.location.reporting(f"a worker cannot read {self.label}", advice):
            return self.window(region)
