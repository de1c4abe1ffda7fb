"""Converters. Each takes a value as Python, TOML or typed text gives it, and returns it checked."""

import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..errors import InputError, InputTypeError, suggest
from .parsing import as_range, real_number, whole_number

T = TypeVar("T")
Convert = Callable[[str, Any], Any]


def as_text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputTypeError(f"{name} is {value!r}, but must be a name or a path.")
    return os.fspath(value)


def as_switch(name: str, value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise InputTypeError(f"{name} is {value!r}, but must be true or false, without quotes.")
    return bool(value)


def one_of(*choices: str) -> Convert:
    def convert(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        return value

    return convert


def positive(name: str, value: Any) -> int:
    return whole_number(name, value, low=1)


def not_negative(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number < 0:
        raise InputError(f"{name} is {value}, but must not be negative.")
    return number


def as_period(name: str, value: Any) -> float:
    """True stands for the period that follows from the axis, and False for none."""
    if value is None or str(value).lower() in ("true", "false"):
        return str(value).lower() != "false"
    if (number := real_number(name, value)) <= 0:
        raise InputError(f"{name} is {value}, but a period must be above zero.")
    return number


def _is_period(value: Any) -> bool:
    return bool(re.fullmatch(r"true|false|[-+]?[\d.]+(e[-+]?\d+)?|inf|nan", str(value).lower()))


def as_periods(name: str, value: Any) -> Any:
    """Take one period for all axes, one for each, or the names of those that wrap."""
    if isinstance(value, Mapping) and list(value.values()) == [None] and _is_period(*value):
        (value,) = value  # A flag without a name.
    if isinstance(value, str) and not _is_period(value):
        value = [value]
    if isinstance(value, list | tuple) and all(
        isinstance(v, str) and not _is_period(v) for v in value
    ):
        value = dict.fromkeys(value, True)
    return per_axis(as_period, _is_period)(name, value)


def as_seed(name: str, value: Any) -> int:
    """A NumPy generator gives a seed and moves on. 53 bits pass through every JSON reader."""
    if type(value).__module__.startswith("numpy.random"):
        import numpy as np

        source = value.bytes(8) if isinstance(value, np.random.RandomState) else None
        return int.from_bytes(source or np.random.default_rng(value).bytes(8), "little") >> 11
    return whole_number(name, value, high=2**128 - 1)


def as_dtype(name: str, value: Any) -> str:
    spelt = getattr(value, "__name__", str(value))
    known = {"f4": "float32", "<f4": "float32", "f8": "float64", "<f8": "float64"}
    return one_of("float64", "float32")(name, {"float": "float64", **known}.get(spelt, spelt))


def as_selection(name: str, value: Any) -> Any:
    value = as_range(value) if isinstance(value, str) else value
    if getattr(value, "shape", None) == () and value.dtype.kind != "M":
        value = value.item()
    if isinstance(value, slice) and value.step not in (None, 1):
        raise InputError(f"{name} has the step {value.step}. Select a range without a step.")
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        raise InputTypeError(f'{name} is a list. Give one value, or a range such as "10:20".')
    return value


def as_index(name: str, value: Any) -> int | slice:
    value = as_selection(name, value)
    if not isinstance(value, slice):
        return whole_number(name, value, low=-(2**53))
    ends = (value.start, value.stop)
    return slice(*(end if end is None else whole_number(name, end, low=-(2**53)) for end in ends))


def as_pair(name: str, value: Any) -> tuple[float, float]:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
        raise InputError(f"{name} is {value!r}, but must be a pair (low, high).")
    low, high = (real_number(name, end) for end in ends)
    if low == high or abs(high - low) > 1e307:
        raise InputError(f"{name} runs from {low:g} to {high:g}, which is no usable length.")
    return low, high


def as_coordinates(name: str, value: Any) -> Any:
    if isinstance(value, str) and not value.endswith(".npy"):
        return [real_number(name, number) for number in value.split(",")]
    return value


def anything(name: str, value: Any) -> Any:
    return value


def listed(each: Convert) -> Convert:
    def convert(name: str, value: Any) -> list[Any]:
        items = [item.strip() for item in value.split(",")] if isinstance(value, str) else value
        if not isinstance(items, Iterable):
            raise InputTypeError(f"{name} is {value!r}, but must have one entry for each axis.")
        return [None if item is None else each(name, item) for item in items]

    return convert


def by_name(each: Convert) -> Convert:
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
    def convert(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return by_name(each)(name, value)
        if isinstance(value, EveryAxis):
            return value
        return EveryAxis(each(name, value)) if is_single(value) else listed(each)(name, value)

    return convert


def is_flat(value: Any) -> bool:
    if hasattr(value, "ndim"):
        return bool(value.ndim == 1 and value.dtype.kind != "O")
    if isinstance(value, list | tuple | range):
        return len(value) > 0 and isinstance(value[0], numbers.Number)
    return isinstance(value, str)


def is_scalar(value: Any) -> bool:
    return "," not in value if isinstance(value, str) else isinstance(value, numbers.Number)


def chunk_length(name: str, value: Any) -> int:
    return 2**53 if value in (-1, "-1") else positive(name, value)


def recordable(value: Any) -> Any:
    """Return a converted option as JSON, in a form that converts back to the same value."""
    if isinstance(value, EveryAxis):
        return recordable(value.value)
    if isinstance(value, Mapping):
        return {str(key): recordable(item) for key, item in value.items()}
    if isinstance(value, slice):
        return ":".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, list | tuple | range) or getattr(value, "shape", None):
        if len(value) > 1024:
            return f"<{len(value)} numbers>"
        return [recordable(item) for item in getattr(value, "values", value)]
    if isinstance(value, bool | str) or value is None:
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return str(value)


def as_variable(name: str, value: Any) -> str:
    """A band or an HDU may be given by its number."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return str(value) if whole else as_text(name, value)


def as_order(name: str, value: Any) -> str:
    spelt = value.lower() if isinstance(value, str) else value
    return str(one_of("nested", "ring")(name, "nested" if spelt == "nest" else spelt))


def as_matrix(name: str, value: Any) -> list[list[float]]:
    """Return k rows of k + 1 numbers: a matrix, with its offsets in the last column."""
    if hasattr(value, "to_gdal"):  # rasterio's goes from the corner of pixel (col, row) to (x, y).
        c, a, b, f, d, e = value.to_gdal()
        value = [[e, d, f + (d + e) / 2], [b, a, c + (a + b) / 2]]
    given = value.split(";") if isinstance(value, str) else value
    rows = [listed(real_number)(name, row) for row in given] if isinstance(given, Iterable) else []
    width = len(rows[0]) if rows else 0
    if len(rows) == width and rows and rows[-1] == [0] * (width - 1) + [1]:
        rows.pop()
    if not rows or {len(row) for row in rows} != {len(rows) + 1}:
        raise InputError(
            f"{name} has {len(rows)} rows of {width}, but for k axes it must have k rows of k + 1 "
            "numbers, with the offset last. A further row of 0, …, 0, 1 may follow."
        )
    return rows
