"""Opening a raster so that GDAL reports what it cannot read, and remembers nothing of it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .... import forks
from ....errors import import_extra
from .paths import is_local, without_prefix
from .remote import RemoteFiles
from .text_files import rasterio_reverses_the_end

_SETTINGS = {
    # Otherwise a truncated JPEG or PNG is read without an error.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
    # GDAL's own threads lose the errors of a mosaic's tiles, and cannot reach `RemoteFiles`.
    "VRT_NUM_THREADS": "1",
    "GTI_NUM_THREADS": "1",
    # Of the tiles that GDAL fetches itself, it would keep the bytes and the failures for good.
    "CPL_VSIL_CURL_NON_CACHED": "/vsi",
}


def root_of(path: str) -> str:
    """Return the folder in which a VRT's relative names start. GDAL follows a link to the VRT."""
    is_link = is_local(path) and os.path.islink(path)
    return os.path.dirname(os.path.realpath(path) if is_link else path)


@contextmanager
def opened(
    path: str, remote: RemoteFiles | None = None, text: bytes | None = None
) -> Iterator[Any]:
    """Open a raster as a rasterio dataset. For a local VRT, `text` may stand in for the file's."""
    rasterio = import_extra("rasterio", "raster", f"Reading {path}")
    # Neither is a fault, and catching a warning is not safe on threads.
    warnings.filterwarnings("ignore", "Dataset has no geotransform", module="rasterio")
    warnings.filterwarnings("ignore", category=rasterio.errors.NodataShadowWarning)
    # GDAL finds any keys in the environment itself. rasterio would take longer than many a read.
    session = rasterio.session.DummySession()
    # GDAL would list the folder of a large mosaic again for every tile.
    unlisted = {} if text is None else {"GDAL_DISABLE_READDIR_ON_OPEN": True}
    with forks.undisturbed(), rasterio.Env(session=session, **_SETTINGS, **unlisted):
        source: dict[str, object] = {"fp": path}
        if is_local(path):
            if text is not None:
                source = {"fp": text.decode(), "ROOT_PATH": root_of(path)}
        elif remote is not None:
            remote.reversed_end = rasterio_reverses_the_end()
            source["opener"] = remote
        with rasterio.open(**source) as dataset:
            yield dataset


def words_of(error: BaseException) -> str:
    """Return what GDAL said, to which rasterio's own error may only refer."""
    return without_prefix(str(error.__cause__ or error))
