"""The paths by which GDAL knows a raster's files, and where those files really are.

A local file has its absolute path. A remote one has its URL without the scheme and the escapes, so
that GDAL can work out the paths of side files and tiles as it would on a disk.
"""

import os
import posixpath
import re
from dataclasses import replace
from urllib.parse import quote, unquote

from ....storage.locations import Location, redact

#: GDAL's prefixes for object stores, and the schemes that fsspec has for the same.
_STORES = {"/vsis3/": ("s3", "s3a"), "/vsigs/": ("gs", "gcs"), "/vsiaz/": ("az", "abfs")}
#: What rasterio puts before the path of a file that it opens through Python.
_OPENER_PREFIX = re.compile(r"/vsiriopener_\w+/")


def without_prefix(text: str) -> str:
    """Return a path or a message from GDAL with the paths as they were given to it."""
    return _OPENER_PREFIX.sub("", text)


def is_local(path: str) -> bool:
    return os.path.isabs(path) and not path.startswith("/vsi")


class Paths:
    """Translates between paths and locations, for the files around one raster."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._scheme, _, rest = str(location).rpartition("://")
        self.is_web = self._scheme in ("http", "https")
        #: The raster's own path.
        self.own = location.url if location.local else self._path_of(rest)

    def _path_of(self, after_scheme: str) -> str:
        path = unquote(after_scheme) if self.is_web else after_scheme
        return posixpath.normpath(path).lstrip("/")

    def location_of(self, path: str) -> Location | None:
        """Return where a file is. Nothing can be found from a URL that has a query."""
        if path == self.own:
            return self.location
        if is_local(path):
            return Location(path)
        folder = self.location.parent
        steps = posixpath.relpath(f"/{path}", posixpath.dirname(f"/{self.own}"))
        if folder is None:
            return None
        url = folder.url
        for step in steps.split("/"):
            if step == "..":
                url = url.rpartition("/")[0]
            else:
                url += "/" + (quote(step) if self.is_web else step)
        return replace(folder, url=url)

    def label(self, path: str) -> str:
        """Return what to call a file in messages."""
        label = str(self.location_of(path) or path)
        return unquote(label) if self.is_web and path != self.own else label

    def of_url(self, url: str) -> str | None:
        """Return the path of a URL, or of GDAL's name for one, if it is on the raster's server."""
        url = url.removeprefix("/vsicurl/")
        for prefix, schemes in _STORES.items():
            if url.startswith(prefix) and self._scheme in schemes:
                url = f"{self._scheme}://{url.removeprefix(prefix)}"
        scheme, _, rest = url.partition("://")
        has_own_credentials = redact(url) != url
        if self.location.local or scheme != self._scheme or has_own_credentials:
            return None
        # The storage options may hold a token, which no other host must get.
        if self.is_web and rest.partition("/")[0] != self.own.partition("/")[0]:
            return None
        return self._path_of(rest)
