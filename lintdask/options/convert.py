"""Converters. Each takes a value as Python, TOML or typed text gives it, and returns it checked.

Their first argument is the option's name, for messages. Arrays are known by their attributes, as
this package does not import NumPy.
"""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..errors import InputError, InputTypeError, suggest
from .parsing import MAX_COUNT, as_range, real_number, whole_number

T = TypeVar("T")
Convert = Callable[[str, Any], Any]

_DTYPE_ALIASES = {
    "float": "float64",
    "f8": "float64",
    "<f8": "float64",
    "f4": "float32",
    "<f4": "float32",
}
#: A run's record gives only the length of a list with more entries than this.
_MOST_RECORDED = 1024


def as_text(name: str, value: Any) -> str:
    """Return a name or a path as text, which must not be empty."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputTypeError(f"{name} is {value!r}, but must be a name or a path.")
    return os.fspath(value)


def as_switch(name: str, value: Any) -> bool:
    """Return True or False. Text such as "false" is refused."""
    if isinstance(value, str) or value not in (True, False):
        raise InputTypeError(f"{name} is {value!r}, but must be true or false, without quotes.")
    return bool(value)


def as_word(value: object) -> str | None:
    """Return text as the options' words are spelt: in lower case, with hyphens. Otherwise None."""
    if not isinstance(value, str):
        return None
    return re.sub(r"[\s_]+", "-", value.strip().lower())


def one_of(*choices: str) -> Convert:
    """Return a converter that takes only these `choices`, in any case, and gives them as listed."""

    def convert(name: str, value: Any) -> str:
        word = as_word(value)
        if word is None or word not in choices:
            raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        return word

    return convert


def positive(name: str, value: Any) -> int:
    """Return a whole number of at least 1."""
    return whole_number(name, value, low=1)


def not_negative(name: str, value: Any) -> float:
    """Return a finite float of at least 0."""
    number = real_number(name, value)
    if number < 0:
        raise InputError(f"{name} is {value}, but must not be negative.")
    return number


def as_period(name: str, value: Any) -> float:
    """Return a period: a number, True for the one that follows from the axis, or False for none."""
    word = as_word(str(value))
    if value is None or word == "true":  # `--periodic lon` names an axis and gives it None.
        return True
    if word == "false":
        return False
    number = real_number(name, value)
    if number <= 0:
        raise InputError(f"{name} is {value}, but a period must be above zero.")
    return number


def _is_period(value: Any) -> bool:
    """Return whether `value` is meant as a period, even an unusable one, and not as a name."""
    text = str(value).strip().lower()
    return bool(re.fullmatch(r"true|false|[-+]?[\d.]+(e[-+]?\d+)?|inf|nan", text))


def _is_axis_name(value: Any) -> bool:
    return isinstance(value, str) and not _is_period(value)


def as_periods(name: str, value: Any) -> Any:
    """Convert one period for all axes, one for each, or the names of those that wrap."""
    if isinstance(value, Mapping) and list(value.values()) == [None]:
        # `--periodic 360` arrives as {"360": None}, as though it named an axis.
        (key,) = value
        if _is_period(key):
            value = key
    if _is_axis_name(value):
        value = [value]
    if isinstance(value, list | tuple) and all(_is_axis_name(item) for item in value):
        value = dict.fromkeys(value, True)
    return per_axis(as_period, _is_period)(name, value)


def _seed_from(generator: Any) -> int:
    """Draw a seed from one of NumPy's sources of random numbers. A generator moves on."""
    import numpy as np

    if not isinstance(generator, np.random.RandomState):
        generator = np.random.default_rng(generator)
    # Of the 64 bits, 53 are kept: so many pass through every JSON reader.
    return int.from_bytes(generator.bytes(8), "little") >> 11


def as_seed(name: str, value: Any) -> int:
    """Return a seed, from a whole number or from a NumPy generator."""
    # Going by the module's name spares all other seeds the import of NumPy.
    if type(value).__module__.startswith("numpy.random"):
        return _seed_from(value)
    return whole_number(name, value, high=2**128 - 1)


def as_dtype(name: str, value: Any) -> str:
    """Return "float64" or "float32", from a type, a NumPy dtype, or the name of either."""
    spelt = getattr(value, "__name__", str(value))
    return one_of("float64", "float32")(name, _DTYPE_ALIASES.get(spelt.strip().lower(), spelt))


def as_selection(name: str, value: Any) -> Any:
    """Return what is selected on one axis: a single value, or a slice without a step."""
    if isinstance(value, str):
        value = as_range(value)
    # A NumPy scalar becomes Python's, except for a date: `item` may turn that into an integer.
    if getattr(value, "shape", None) == () and value.dtype.kind != "M":
        value = value.item()
    if isinstance(value, slice) and value.step not in (None, 1):
        raise InputError(f"{name} has the step {value.step}. Select a range without a step.")
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        raise InputTypeError(f'{name} is a list. Give one value, or a range such as "10:20".')
    return value


def as_index(name: str, value: Any) -> int | slice:
    """Return an index, or a slice of indices. They may be negative."""

    def index(number: object) -> int:
        return whole_number(name, number, low=-MAX_COUNT)

    selection = as_selection(name, value)
    if not isinstance(selection, slice):
        return index(selection)
    start = None if selection.start is None else index(selection.start)
    stop = None if selection.stop is None else index(selection.stop)
    return slice(start, stop)


def as_pair(name: str, value: Any) -> tuple[float, float]:
    """Return the two ends of an interval, from a pair or from "low:high". It may run downward."""
    given = value.split(":") if isinstance(value, str) else value
    ends = list(given) if isinstance(given, Iterable) else []
    if len(ends) != 2:
        raise InputError(f"{name} is {value!r}, but must be a pair (low, high).")
    low = real_number(name, ends[0])
    high = real_number(name, ends[1])
    if low == high or abs(high - low) > 1e307:
        raise InputError(f"{name} runs from {low:g} to {high:g}, which is no usable length.")
    return low, high


def as_coordinates(name: str, value: Any) -> Any:
    """Return the numbers in text such as "0,1,4". An array or a .npy path is left as it is."""
    if isinstance(value, str) and not value.endswith(".npy"):
        return [real_number(name, number) for number in value.split(",")]
    return value


def anything(name: str, value: Any) -> Any:
    """Return `value` unchecked."""
    return value


def listed(each: Convert) -> Convert:
    """Return a converter of a list, or of text with commas, that gives its entries to `each`.

    An entry of None stays None.
    """

    def convert(name: str, value: Any) -> list[Any]:
        items = [item.strip() for item in value.split(",")] if isinstance(value, str) else value
        if not isinstance(items, Iterable):
            raise InputTypeError(f"{name} is {value!r}, but must have one entry for each axis.")
        return [None if item is None else each(name, item) for item in items]

    return convert


def by_name(each: Convert) -> Convert:
    """Return a converter of a mapping that gives its values to `each`."""

    def convert(name: str, value: Any) -> dict[Any, Any]:
        if not isinstance(value, Mapping):
            # The value is not quoted, as storage options hold credentials.
            raise InputTypeError(
                f"{name} is a {type(value).__name__}, but must map names to values."
            )
        return {key: each(f"{name} for {key}", item) for key, item in value.items()}

    return convert


@dataclass(frozen=True)
class EveryAxis(Generic[T]):
    """One value that stands for every axis."""

    value: T


def per_axis(each: Convert, is_single: Callable[[Any], bool]) -> Convert:
    """Return a converter of an option that goes by axis: a mapping, a list, or one value for all.

    `is_single` tells one axis's value from a list of them.
    """

    def convert(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return by_name(each)(name, value)
        if isinstance(value, EveryAxis):  # It has been converted already.
            return value
        if is_single(value):
            return EveryAxis(each(name, value))
        return listed(each)(name, value)

    return convert


def is_flat(value: Any) -> bool:
    """Return whether `value` is one run of numbers, or text, and not a list of such runs."""
    if hasattr(value, "ndim"):
        return bool(value.ndim == 1 and value.dtype.kind != "O")
    if isinstance(value, list | tuple | range):
        return len(value) > 0 and isinstance(value[0], numbers.Number)
    return isinstance(value, str)


def is_scalar(value: Any) -> bool:
    """Return whether `value` is one number or one word, and not a list of them."""
    if isinstance(value, str):
        return "," not in value
    return isinstance(value, numbers.Number)


def chunk_length(name: str, value: Any) -> int:
    """Return the length of a chunk. As in Dask, -1 stands for the whole axis."""
    if value == -1 or str(value).strip() == "-1":
        return MAX_COUNT  # No axis is longer.
    return positive(name, value)


def recordable(value: Any) -> Any:
    """Return a converted option as JSON, in a form that converts back to the same value."""
    if isinstance(value, EveryAxis):
        return recordable(value.value)
    if isinstance(value, Mapping):
        return {str(key): recordable(item) for key, item in value.items()}
    if isinstance(value, slice):
        return ":".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, list | tuple | range) or getattr(value, "shape", None):
        if len(value) > _MOST_RECORDED:
            return f"<{len(value)} numbers>"
        items = getattr(value, "values", value)  # The items of an xarray array are not numbers.
        return [recordable(item) for item in items]
    if isinstance(value, WholeNumber):
        return int(value)
    if isinstance(value, bool | str) or value is None:  # First, as a bool is an Integral too.
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return str(value)


class WholeNumber(str):
    """The digits of a `variable` that was given as a number. To most formats they are a name."""


def typed_variable(text: str) -> str | int:
    """Return a `variable` from where there are no types, as on the command line."""
    return int(text) if re.fullmatch("0|[1-9][0-9]*", text) else text


def as_variable(name: str, value: Any) -> str:
    """Return the name of a variable, or the number of a band or an HDU, as text."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return WholeNumber(value)
    return as_text(name, value)


def as_order(name: str, value: Any) -> str:
    """Return the order of a HEALPix map, "nested" or "ring", from either in any case or "nest"."""
    spelt = "nested" if as_word(value) == "nest" else value
    return str(one_of("nested", "ring")(name, spelt))


def _rows_from_rasterio(transform: Any) -> list[list[float]]:
    """Return a rasterio transform as a matrix from the centre of pixel (row, col) to (y, x)."""
    x_corner, x_per_column, x_per_row, y_corner, y_per_column, y_per_row = transform.to_gdal()
    # rasterio counts from a pixel's corner, which is half a row and half a column from its centre.
    x_centre = x_corner + (x_per_column + x_per_row) / 2
    y_centre = y_corner + (y_per_column + y_per_row) / 2
    return [[y_per_row, y_per_column, y_centre], [x_per_row, x_per_column, x_centre]]


def as_matrix(name: str, value: Any) -> list[list[float]]:
    """Return k rows of k + 1 numbers: a matrix, with its offsets in the last column."""
    if hasattr(value, "to_gdal"):
        value = _rows_from_rasterio(value)
    if isinstance(value, str):
        value = value.split(";")
    rows = []
    if isinstance(value, Iterable):
        rows = [listed(real_number)(name, row) for row in value]

    width = len(rows[0]) if rows else 0
    # A square matrix for homogeneous coordinates ends in a row that says nothing.
    if rows and len(rows) == width and rows[-1] == [0] * (width - 1) + [1]:
        rows.pop()
    if not rows or any(len(row) != len(rows) + 1 for row in rows):
        raise InputError(
            f"{name} has {len(rows)} rows of {width}, but for k axes it must have k rows of k + 1 "
            "numbers, with the offset last. A further row of 0, …, 0, 1 may follow."
        )
    return rows
