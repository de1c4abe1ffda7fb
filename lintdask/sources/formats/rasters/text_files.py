"""Getting world files, projection files and the like past a fault in rasterio.

Some versions tell GDAL that a file from Python is at its end when it is not, and the reverse. GDAL
then takes such a side file for empty, and the raster loses its place without a word.
"""

import functools
import io

#: No side file of lines is longer.
_MOST_BYTES = 2**16


class _EndReversed(io.BytesIO):
    """rasterio tests for the end by reading one byte. GDAL reads lines in larger pieces."""

    def read(self, size: int | None = -1) -> bytes:
        if size != 1:
            return super().read(size)
        if self.tell() < len(self.getbuffer()):
            return b""
        self.seek(1, io.SEEK_CUR)  # rasterio steps back.
        return b"\n"


@functools.cache
def rasterio_reverses_the_end() -> bool:
    """Find out by opening an image of one pixel with a world file."""
    import rasterio

    files = {"a.pgm": b"P5\n1 1\n255\n\0", "a.wld": b"2\n0\n0\n-2\n1\n1\n"}

    def opener(path: str, mode: str = "rb") -> io.BytesIO:
        if path not in files:
            raise FileNotFoundError(path)
        return io.BytesIO(files[path])

    with rasterio.open("a.pgm", opener=opener) as dataset:
        return bool(dataset.transform.a != 2)


def _is_short_text(content: bytes) -> bool:
    if len(content) > _MOST_BYTES:
        return False
    return "".join(content.decode(errors="replace").split()).isprintable()


def as_file(content: bytes, reversed_end: bool) -> io.BytesIO:
    """Return a file for GDAL to read, given what `rasterio_reverses_the_end` says."""
    return (
        _EndReversed(content) if reversed_end and _is_short_text(content) else io.BytesIO(content)
    )
