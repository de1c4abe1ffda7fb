"""Handing remote files to GDAL through fsspec, so that they take the usual storage options.

GDAL takes a file that it cannot get for one that is not there, and may carry on without it. So
every failure is noted here, to be raised once GDAL has returned.
"""

import io
import posixpath
from collections.abc import Callable, Mapping
from typing import BinaryIO

from ....storage.failures import is_forbidden
from ....storage.files import open_remote
from .paths import Paths
from .text_files import as_file

#: A web server's answers that may mean "no such file". A bucket that is not listed says 403.
_ABSENT = (400, 401, 403, 404, 410)


def _may_be_absent(error: Exception) -> bool:
    if isinstance(error, FileNotFoundError | IsADirectoryError) or is_forbidden(error):
        return True
    return getattr(error, "status", None) in _ABSENT


class _Watched(io.RawIOBase):
    """A file that reports a failed read and gives no bytes, as no exception can pass GDAL."""

    def __init__(self, file: BinaryIO, report: Callable[[Exception], None]) -> None:
        self._file = file
        self._report = report
        self._has_failed = False

    def read(self, size: int = -1) -> bytes:
        if self._has_failed:  # GDAL may go on to each further row.
            return b""
        try:
            return self._file.read(size)
        except Exception as error:
            self._has_failed = True
            self._report(error)
            return b""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def close(self) -> None:
        self._file.close()
        super().close()


class RemoteFiles:
    """An opener for rasterio. It serves one visit to a raster, and asks for a small file once."""

    def __init__(
        self,
        paths: Paths,
        known: Mapping[str, int | None],
        text_of: Callable[[str], bytes | None],
        may_exist: Callable[[str], bool],
    ) -> None:
        """Take the files that must be there, with their sizes where those are known.

        `text_of` gives what stands in for a VRT. Other files are asked for if they `may_exist`.
        """
        self._paths = paths
        self._known = known
        self._text_of = text_of
        self._contents: dict[str, bytes] = {}
        self._may_exist = may_exist
        self._absent: set[str] = set()
        #: See `text_files`. It is set once rasterio is at hand.
        self.reversed_end = False
        #: The files that have turned out to exist.
        self.found: list[str] = []
        #: By path, why a file could not be read.
        self.failures: dict[str, Exception] = {}

    def __call__(self, path: str, mode: str = "rb") -> BinaryIO:
        path = posixpath.normpath(path)
        content = self._text_of(path) or self._contents.get(path)
        if content is not None:
            return as_file(content, self.reversed_end)
        is_known = path in self._known
        if path in self._absent or not (is_known or self._may_exist(path)):
            raise FileNotFoundError(path)
        try:
            file = self._fetch(path)
        except Exception as error:
            self._absent.add(path)
            if is_known or not _may_be_absent(error):
                self.failures[path] = error
            raise FileNotFoundError(path) from None
        self.found.append(path)
        if isinstance(file, io.BytesIO):
            self._contents[path] = file.getvalue()
            return as_file(file.getvalue(), self.reversed_end)

        def report(error: Exception) -> None:
            self.failures[path] = error

        return _Watched(file, report)  # type: ignore[return-value]

    def _fetch(self, path: str) -> BinaryIO:
        location = self._paths.location_of(path)
        if location is None:
            raise FileNotFoundError("it cannot be found from a URL that has a query")
        return open_remote(location, self._known.get(path))
