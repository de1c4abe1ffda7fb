"""A column of a FITS table, as one line of numbers."""

from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....ground.layout import whole
from ....ground.reader import Reader
from ...conventions.packing import packing_of
from .. import numpy_arrays
from ..files import FileReader
from ..raw import Sliced
from .readers import ColumnReader, File, Flattened
from .scaling import COMPARED, Scaling, can_scale


class Column(NamedTuple):
    """A column's numbers along one axis, and what is to be done to them."""

    reader: Reader
    attrs: dict[str, Any]

    def numbers(self) -> np.ndarray:
        region = whole(self.reader.shape)
        return self.reader.read(region, self.reader.task_input(region, None))

    def values(self) -> np.ndarray:
        return packing_of(self.attrs, self.reader.dtype).decode(self.numbers())


def column_in_memory(hdu: Any, name: str) -> Column:
    """Return a column as astropy has loaded and scaled it."""
    column = hdu.columns[name]
    has_blank = column.format.format in "BIJK"
    attrs = Scaling.of_column(column).left_by_astropy() if has_blank else {}
    return Column(numpy_arrays.MemoryReader(np.ravel(hdu.data[name])), attrs)


def column_in_file(file: File, hdu: Any, number: int, name: str) -> Column:
    """Return a column that is read a window at a time."""
    if hdu.header["XTENSION"] == "TABLE":  # Only astropy can parse its text.
        return column_in_memory(hdu, name)
    scaling = Scaling.of_column(hdu.columns[name])
    stored = Flattened(ColumnReader(file, hdu, number, name, None))
    if not scaling.rescales:
        return Column(stored, scaling.attributes(stored.dtype))
    scaled = Flattened(ColumnReader(file, hdu, number, name, scaling))
    window = (slice(0, min(stored.shape[0], COMPARED)),)
    if can_scale(stored, scaling, window, scaled.window):
        return Column(stored, scaling.attributes(stored.dtype))
    return Column(scaled, scaling.left_by_astropy())


def whole_numbers(column: Column, name: str) -> Any:
    """Return a column of pixels or channels, as the `data` of a variable."""
    reader = column.reader
    packing = packing_of(column.attrs, reader.dtype)
    if reader.dtype.kind in "iu" and not packing.rescales:
        return Sliced(reader) if isinstance(reader, FileReader) else column.numbers()
    values = column.values()
    wrong = values != np.rint(values)
    if wrong.any():
        raise InputError(
            f"the column {name} of {reader.label} numbers the entries of a HEALPix map, but entry "
            f"{wrong.argmax()} is {values[wrong.argmax()]}. Correct it, or the keyword INDXSCHM."
        )
    return values.astype(np.int64)
