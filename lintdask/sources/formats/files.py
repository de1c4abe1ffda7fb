"""What the readers of single local files share."""

from typing import Any

from ...domains.layout import Layout
from ...domains.reader import Listing, Reader, same_for_all
from ...storage.locations import Location, file_state


class FileReader(Reader):
    """An array in one local file, which each task opens for itself."""

    indexable = True

    def __init__(self, path: str, array: Any) -> None:
        self._location = Location.of(path)
        self.paths, self.label = (self._location.url,), self._location.url
        self.shape, self.dtype = array.shape, array.dtype

    def listing(self, layout: Layout) -> Listing:
        with self._location.reporting(f"cannot read {self.label}"):
            return same_for_all(layout, file_state(self.paths[0]))
