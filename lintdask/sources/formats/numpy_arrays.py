"""NumPy arrays, and whatever NumPy makes an array of."""

import copy
from typing import Any

import numpy as np

from ...errors import InputError, InputTypeError
from ...ground.digests import digest
from ...ground.layout import Layout, Region
from ...ground.reader import Listing, Reader
from ...kernels.scan import checksum_bytes
from ..source import Source


def as_array(what: str, values: object) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} do not form an array: {error}") from None


class MemoryReader(Reader):
    """A NumPy array. Each task carries its own chunks, and the reader travels without them."""

    in_graph = True

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.label = array.shape, array.dtype, "a NumPy array"

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        del vars(light)["_array"]
        return light

    def task_input(self, region: Region, listing: Listing | None) -> np.ndarray:
        return self._array[region]

    def read(self, region: Region, supplied: np.ndarray) -> np.ndarray:
        return supplied

    def listing(self, layout: Layout) -> Listing:
        stamps = np.empty(layout.count, np.uint64)
        for chunk in range(layout.count):
            values = self._array[layout.region(chunk)]
            stamps[chunk] = checksum_bytes(np.asarray(values))
            if np.ma.is_masked(values):
                stamps[chunk] = digest(stamps[chunk], np.ma.getmaskarray(values))
        return Listing(stamps)


def type_name(thing: object) -> str:
    """Return the name by which a user knows an object's class."""
    kind = type(thing)
    library = kind.__module__.partition(".")[0]
    return kind.__name__ if library in ("builtins", "__main__") else f"{library}.{kind.__name__}"


def _holds_mask(values: object) -> bool:
    if isinstance(values, list | tuple):
        return len(values) > 0 and not np.isscalar(values[0]) and any(map(_holds_mask, values))
    return np.ma.isMaskedArray(values)


def _plain(values: Any) -> np.ndarray:
    """Return the numbers of an object, with its mask if it carries one."""
    if np.ma.isMaskedArray(values):
        return np.ma.MaskedArray(values, subok=False)
    if isinstance(values, list | tuple) and _holds_mask(values):
        return np.ma.array([_plain(item) for item in values])
    mask = getattr(values, "mask", None)
    if mask is None or callable(mask):
        return as_array("the values", getattr(values, "magnitude", values))
    # astropy keeps them in `unmasked` or `data`, and its `__array__` drops or hides the mask.
    data = as_array("the values", getattr(values, "unmasked", getattr(values, "data", values)))
    return np.ma.MaskedArray(data, np.broadcast_to(np.asarray(mask, bool), data.shape))


def open_array(values: Any, variable: str | None) -> Source:
    wrapped = not hasattr(values, "__array__") and isinstance(
        getattr(values, "data", None), np.ndarray
    )
    try:
        array = _plain(values.data if wrapped and getattr(values, "mask", None) is None else values)
    except (TypeError, RuntimeError) as error:
        raise InputTypeError(
            f"NumPy cannot make an array of this {type_name(values)}: {error}"
        ) from None
    if array.dtype.kind == "O":
        items = sorted({type_name(item) for item in array.ravel()[:1000]})
        holding = f" that holds {', '.join(items)}" * (items != [type_name(values)])
        raise InputTypeError(
            f"a {type_name(values)}{holding} is not a grid that lintdask reads. Give an array of "
            "real numbers, an xarray or pandas object, a histogram, or a path to open_grid."
        )
    source = Source.bare(MemoryReader(array))
    if not isinstance(values, np.ndarray):
        source.reader.label = (
            "a NumPy array" if isinstance(values, list | tuple) else f"a {type_name(values)}"
        )
    if getattr(values, "wcs", None) is not None and not has_fits_wcs(values):
        source.warnings = [
            f"The world coordinates (wcs) of this {type_name(values)} are not applied, so points "
            "come in pixel indices. Convert them with its pixel_to_world, or pass coords."
        ]
    return source


def has_fits_wcs(thing: object) -> bool:
    return hasattr(getattr(thing, "wcs", None), "all_pix2world")
