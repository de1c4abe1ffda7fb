"""Reading windows of a FITS file through astropy, and giving them other shapes."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from ....errors import import_extra
from ....ground.layout import TARGET_VALUES, Layout, Region, region_shape, regular, whole
from ....storage.files import open_binary
from ....storage.locations import Location
from ..files import FileReader
from ..raw import RawReader, decompressed
from .scaling import Scaling

#: The type of the stored numbers, by a header's BITPIX.
TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: astropy reads a row or a tile at a time. So many bytes are taken from a spool at once.
_BUFFER = 2**18


def import_fits() -> Any:
    return import_extra("astropy.io.fits", "fits", "Reading FITS")


class _AsFile(io.RawIOBase):
    """A reader of bytes as a file."""

    mode = "rb"

    def __init__(self, reader: RawReader) -> None:
        self._reader = reader
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._reader.shape[0])[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._reader.shape[0] - self._position), 0)
        buffer[:count] = self._reader.window((slice(self._position, self._position + count),)).data
        self._position += count
        return count


class File(NamedTuple):
    """A FITS file, which may be compressed whole."""

    location: Location
    size: int
    compression: str | None

    @contextmanager
    def opened(self, scaled: bool = True, unpacked: RawReader | None = None) -> Iterator[Any]:
        """Open its HDUs. Unless they are `scaled`, they give their numbers as they are stored.

        `unpacked` reads the bytes of a compressed file's content, in any order.
        """
        fits = import_extra("astropy.io.fits", "fits", f"Reading {self.location}")
        with ExitStack() as stack:
            if unpacked is None:
                file = stack.enter_context(open_binary(self.location, self.size))
                content = decompressed(file, self.compression)
            else:
                content = io.BufferedReader(_AsFile(unpacked), _BUFFER)
            # astropy refuses to scale what it has mapped into memory.
            options = {"do_not_scale_image_data": not scaled, "uint": scaled, "memmap": False}
            with fits.open(content, **options) as hdus:
                yield hdus


class SectionReader(FileReader):
    """An image, as astropy reads it: `scaled`, or as it is stored."""

    def __init__(self, file: File, hdu: Any, number: int, dtype: Any, scaled: bool) -> None:
        tiled = hasattr(hdu, "tile_shape")
        super().__init__(file.location, hdu.shape, dtype, str(number) if number or tiled else "")
        self._file = file
        self._number = number
        self._scaled = scaled
        self._unpacked = None
        if file.compression is not None:
            place = hdu.fileinfo()
            end = place["datLoc"] + place["datSpan"]
            self._unpacked = RawReader(file.location, [end], "u1", 0, compression=file.compression)
            self.spool_bytes = self._unpacked.spool_bytes
        if tiled:
            tile = list(hdu.tile_shape)
            # A tile is usually one row, which is too little for a chunk.
            if len(tile) > 1 and tile[-1] >= self.shape[-1]:
                tile[-2] *= max(TARGET_VALUES // math.prod(tile), 1)
            self.stored = regular(whole(self.shape), tile)

    def window(self, region: Region) -> np.ndarray:
        with self._file.opened(self._scaled, self._unpacked) as hdus:
            values = np.asarray(hdus[self._number].section[region], self.dtype)
        return values.reshape(region_shape(region))


class Unsigned64(FileReader):
    """Unsigned integers of 64 bits, which FITS stores as signed ones that are 2⁶³ less."""

    def __init__(self, inner: FileReader) -> None:
        super().__init__(inner.location, inner.shape, np.uint64, size=inner.file_size)
        self.label = inner.label
        self.stored = inner.stored
        self.spool_bytes = inner.spool_bytes
        self._inner = inner

    def window(self, region: Region) -> np.ndarray:
        return np.asarray(self._inner.window(region), np.int64).view(np.uint64) ^ np.uint64(2**63)


class ColumnReader(FileReader):
    """A column of a binary table, as (rows, values in a row).

    astropy would load the whole table. So it is handed the column's bytes for the rows that are
    wanted, as a table of their own. It applies any `scaling`.
    """

    def __init__(
        self, file: File, hdu: Any, number: int, name: str, scaling: Scaling | None
    ) -> None:
        field, offset_in_row = hdu.columns.dtype.fields[name][:2]
        self._rows = RawReader(
            file.location,
            [hdu.header["NAXIS2"]],
            f"V{field.itemsize}",
            hdu.fileinfo()["datLoc"] + offset_in_row,
            [hdu.header["NAXIS1"]],
            compression=file.compression,
        )
        self._cards = {"TTYPE1": "VALUES", "TFORM1": str(hdu.columns[name].format)}
        if scaling is not None:
            stated = {"TSCAL1": scaling.scale, "TZERO1": scaling.zero}
            self._cards |= {key: value for key, value in stated.items() if value is not None}
        # Any row shows the type and the length. This byte is valid in every format, even logicals.
        row = self._decoded(np.frombuffer(b"F" * field.itemsize, self._rows.dtype))
        shape = (hdu.header["NAXIS2"], row.size)
        super().__init__(file.location, shape, row.dtype, f"{number}/{name}")
        self.spool_bytes = self._rows.spool_bytes

    def _decoded(self, rows: np.ndarray) -> np.ndarray:
        fits = import_fits()
        cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2}
        cards |= {"NAXIS1": rows.itemsize, "NAXIS2": len(rows)}
        cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 1}
        header = fits.Header(cards | self._cards).tostring().encode()
        table = fits.BinTableHDU.fromstring(header + rows.tobytes(), uint=True)
        values = table.data.field(0)
        return np.array(values, values.dtype.newbyteorder("=")).reshape(len(rows), -1)

    def window(self, region: Region) -> np.ndarray:
        rows, columns = region
        return self._decoded(self._rows.window((rows,)))[:, columns]


class Flattened(FileReader):
    """The values of another reader in C order, along one axis."""

    def __init__(self, inner: FileReader) -> None:
        super().__init__(inner.location, [math.prod(inner.shape)], inner.dtype)
        self.label = inner.label
        self.spool_bytes = inner.spool_bytes
        self._inner = inner

    def window(self, region: Region) -> np.ndarray:
        (span,) = region
        rest = self._inner.shape[1:]
        width = math.prod(rest)
        first_row = span.start // width
        end_row = -(-span.stop // width)  # Rounded up.
        values = self._inner.window((slice(first_row, end_row), *whole(rest))).ravel()
        skipped = first_row * width
        return values[span.start - skipped : span.stop - skipped]

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        return regular(region, [TARGET_VALUES // 8])


class WithUnitAxes(FileReader):
    """Another reader, with further axes of length one after its own."""

    def __init__(self, inner: FileReader, count: int) -> None:
        super().__init__(inner.location, [*inner.shape, *[1] * count], inner.dtype)
        self.label = inner.label
        self.spool_bytes = inner.spool_bytes
        self._inner = inner
        if inner.stored is not None:
            self.stored = Layout((*inner.stored.cuts, *[np.arange(2)] * count))

    def window(self, region: Region) -> np.ndarray:
        return self._inner.window(region[: len(self._inner.shape)]).reshape(region_shape(region))
