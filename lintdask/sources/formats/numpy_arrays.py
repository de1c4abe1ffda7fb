"""NumPy arrays, and whatever NumPy makes an array of."""

import copy
import sys
from typing import Any

import numpy as np

from ...errors import InputError, InputTypeError
from ...ground.digests import digest
from ...ground.layout import Layout, Region
from ...ground.reader import Listing, Reader
from ...kernels.scan import checksum_bytes
from ..source import Source


def as_array(what: str, values: object) -> np.ndarray:
    """Return `values` as an array. An error calls them `what`."""
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} do not form an array: {error}") from None


class MemoryReader(Reader):
    """A NumPy array. Each task carries its own chunks, and the reader travels without them."""

    in_graph = True

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape = array.shape
        self.dtype = array.dtype
        self.label = "a NumPy array"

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


def is_sparse(thing: object) -> bool:
    return type(thing).__module__.startswith(("scipy.sparse", "sparse.")) and hasattr(thing, "nnz")


def type_name(thing: object) -> str:
    """Return the name by which a user knows an object's class."""
    kind = type(thing)
    library = kind.__module__.partition(".")[0]
    return kind.__name__ if library in ("builtins", "__main__") else f"{library}.{kind.__name__}"


def is_instance(thing: object, module: str, *classes: str) -> bool:
    """Return whether an object is of one of a module's classes, without importing the module."""
    loaded = sys.modules.get(module)
    if loaded is None:  # Then no object of its classes can have been made.
        return False
    return isinstance(thing, tuple(getattr(loaded, name) for name in classes))


def _holds_mask(values: object) -> bool:
    """Return whether `values` is a masked array, or a nested list with one in it."""
    if not isinstance(values, list | tuple):
        return np.ma.isMaskedArray(values)
    if len(values) == 0 or np.isscalar(values[0]):  # A row of numbers is not walked through.
        return False
    return any(map(_holds_mask, values))


def _plain(values: Any) -> np.ndarray:
    """Return the numbers of an object, with its mask if it carries one."""
    if np.ma.isMaskedArray(values):
        return np.ma.MaskedArray(values, subok=False)
    if isinstance(values, list | tuple) and _holds_mask(values):
        return np.ma.array([_plain(item) for item in values])  # np.asarray would drop the masks.
    mask = getattr(values, "mask", None)
    if mask is None or callable(mask):  # In pandas, `mask` is a method.
        # A quantity of pint keeps its numbers in `magnitude`.
        return as_array("the values", getattr(values, "magnitude", values))
    # astropy keeps the numbers in `unmasked` or `data`; its `__array__` drops or hides the mask.
    data = as_array("the values", getattr(values, "unmasked", getattr(values, "data", values)))
    return np.ma.MaskedArray(data, np.broadcast_to(np.asarray(mask, bool), data.shape))


def _wraps_array(values: object) -> bool:
    """Return whether an object keeps an array in `data`, where NumPy would not find it."""
    if hasattr(values, "__array__"):
        return False
    return isinstance(getattr(values, "data", None), np.ndarray)


def _not_a_grid(values: object, array: np.ndarray) -> InputTypeError:
    """Return the error for `values`, of which NumPy could only make an `array` of objects."""
    name = type_name(values)
    item_types = sorted({type_name(item) for item in array.ravel()[:1000]})
    # Of an object that it does not understand, NumPy makes an array that holds just that object.
    holding = "" if item_types == [name] else f" that holds {', '.join(item_types)}"
    return InputTypeError(
        f"a {name}{holding} is not a grid that lintdask reads. Give an array of "
        "real numbers, an xarray or pandas object, a histogram, or a path to open_grid."
    )


def open_array(values: Any, variable: str | None) -> Source:
    """Open anything that NumPy can make an array of."""
    wraps_array = _wraps_array(values)
    try:
        if wraps_array and getattr(values, "mask", None) is None:
            array = _plain(values.data)
        else:
            array = _plain(values)
    except (TypeError, RuntimeError) as error:
        raise InputTypeError(
            f"NumPy cannot make an array of this {type_name(values)}: {error}"
        ) from None
    if array.dtype.kind == "O":
        raise _not_a_grid(values, array)
    source = Source.bare(MemoryReader(array))
    if not isinstance(values, np.ndarray | list | tuple):
        source.reader.label = f"a {type_name(values)}"
    if getattr(values, "wcs", None) is not None and not has_fits_wcs(values):
        source.warnings = [
            f"The world coordinates (wcs) of this {type_name(values)} are not applied, so points "
            "come in pixel indices. Convert them with its pixel_to_world, or pass coords."
        ]
    return source


def has_fits_wcs(thing: object) -> bool:
    return hasattr(getattr(thing, "wcs", None), "all_pix2world")
