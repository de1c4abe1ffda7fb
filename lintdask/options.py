"""Every option, declared once for Python, the command line and job files.

An option's `convert` takes its value as Python, TOML or typed text gives it, and returns it in
one checked form. Only the standard library is imported, so that `lintdask --help` is quick.
"""

import json
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .errors import InputError, InputTypeError, suggest
from .parsing import as_range, real_number, whole_number

Convert = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Option:
    name: str
    convert: Convert
    #: How a value looks on the command line; empty for a switch. With "=", it may be repeated.
    metavar: str
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def as_text(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputTypeError(f"{name} is {value!r}, but must be a name or a path.")
    return os.fspath(value)


def _switch(name: str, value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise InputTypeError(f"{name} is {value!r}, but must be true or false, without quotes.")
    return bool(value)


def _one_of(*choices: str) -> Convert:
    def convert(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        return value

    return convert


def _positive(name: str, value: Any) -> int:
    return whole_number(name, value, low=1)


def _not_negative(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number < 0:
        raise InputError(f"{name} is {value}, but must not be negative.")
    return number


def _period(name: str, value: Any) -> float:
    if (number := real_number(name, value)) <= 0:
        raise InputError(f"{name} is {value}, but a period must be above zero.")
    return number


def _seed(name: str, value: Any) -> int:
    return whole_number(name, value, high=2**128 - 1)


def _dtype(name: str, value: Any) -> str:
    spelt = getattr(value, "__name__", str(value))
    known = {"f4": "float32", "<f4": "float32", "f8": "float64", "<f8": "float64"}
    return _one_of("float64", "float32")(name, {"float": "float64", **known}.get(spelt, spelt))


def _selection(name: str, value: Any) -> Any:
    value = as_range(value) if isinstance(value, str) else value
    if getattr(value, "shape", None) == () and value.dtype.kind != "M":
        value = value.item()
    if isinstance(value, slice) and value.step not in (None, 1):
        raise InputError(f"{name} has the step {value.step}. Select a range without a step.")
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        raise InputTypeError(f'{name} is a list. Give one value, or a range such as "10:20".')
    return value


def _index(name: str, value: Any) -> int | slice:
    value = _selection(name, value)
    if not isinstance(value, slice):
        return whole_number(name, value, low=-(2**53))
    ends = (value.start, value.stop)
    return slice(*(end if end is None else whole_number(name, end, low=-(2**53)) for end in ends))


def _pair(name: str, value: Any) -> tuple[float, float]:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
        raise InputError(f"{name} is {value!r}, but must be a pair (low, high).")
    low, high = (real_number(name, end) for end in ends)
    if low == high or abs(high - low) > 1e307:
        raise InputError(f"{name} runs from {low:g} to {high:g}, which is no usable length.")
    return low, high


def _coordinates(name: str, value: Any) -> Any:
    if isinstance(value, str) and not value.endswith(".npy"):
        return [real_number(name, number) for number in value.split(",")]
    return value


def _anything(name: str, value: Any) -> Any:
    return value


def _listed(each: Convert) -> Convert:
    def convert(name: str, value: Any) -> list[Any]:
        items = [item.strip() for item in value.split(",")] if isinstance(value, str) else value
        if not isinstance(items, Iterable):
            raise InputTypeError(f"{name} is {value!r}, but must have one entry for each axis.")
        return [None if item is None else each(name, item) for item in items]

    return convert


def _by_name(each: Convert) -> Convert:
    def convert(name: str, value: Any) -> dict[Any, Any]:
        if not isinstance(value, Mapping):
            # The value is not quoted, as storage options hold credentials.
            raise InputTypeError(
                f"{name} is a {type(value).__name__}, but must map names to values."
            )
        return {key: each(f"{name} for {key}", item) for key, item in value.items()}

    return convert


@dataclass(frozen=True)
class Every:
    """One value that stands for every axis."""

    value: Any


def _per_axis(each: Convert, is_single: Callable[[Any], bool]) -> Convert:
    def convert(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return _by_name(each)(name, value)
        if isinstance(value, Every):
            return value
        return Every(each(name, value)) if is_single(value) else _listed(each)(name, value)

    return convert


def _is_flat(value: Any) -> bool:
    if hasattr(value, "ndim"):
        return bool(value.ndim == 1 and value.dtype.kind != "O")
    if isinstance(value, list | tuple | range):
        return len(value) > 0 and isinstance(value[0], numbers.Number)
    return isinstance(value, str)


def _is_scalar(value: Any) -> bool:
    return "," not in value if isinstance(value, str) else isinstance(value, numbers.Number)


def _chunk_length(name: str, value: Any) -> int:
    return 2**53 if value in (-1, "-1") else _positive(name, value)


def _choice(name: str, choices: str, help: str) -> Option:
    return Option(name, _one_of(*choices.split("|")), choices, help)


_measure = _one_of("linear", "latitude", "colatitude", "cylindrical", "spherical")

STORAGE = Option(
    "storage_options", _by_name(_anything), "KEY=VALUE", "An fsspec option for the source's URL."
)
INDEX = Option("index", as_text, "PATH", "Keep the chunks' masses in this file between runs.")
SOURCE = (
    Option("variable", as_text, "NAME", "The array to read in a group or file."),
    Option("isel", _by_name(_index), "AXIS=I[:J]", "Select by index; J is left out of a range."),
    Option("sel", _by_name(_selection), "AXIS=X[:Y]", "Select by coordinate, date or label."),
    STORAGE,
)
GRID = (
    Option(
        "coords",
        _per_axis(_coordinates, _is_flat),
        "AXIS=X,Y,...|FILE.npy",
        "An axis's coordinates.",
    ),
    Option("extent", _per_axis(_pair, _is_flat), "AXIS=LOW:HIGH", "The ends of an even axis."),
    Option("dims", _listed(as_text), "A,B,...", "The axes' names."),
    Option("chunks", _per_axis(_chunk_length, _is_scalar), "I,J,...", "The sampling chunk shape."),
    _choice("centering", "vertex|cell", "Whether values sit on grid lines or fill cells."),
    _choice("interpolation", "linear|constant", "How the density runs between values."),
    _choice("quantity", "density|log-density|mass", "What the values are."),
    Option("periodic", _by_name(_period), "AXIS=PERIOD", "An axis that wraps."),
    Option(
        "measure",
        _per_axis(_measure, _is_scalar),
        "AXIS=MEASURE",
        "linear, latitude, colatitude, cylindrical or spherical.",
    ),
    _choice("missing", "zero|error", "What NaN and fill values are."),
    _choice("negative", "error|zero", "What negative values are."),
    INDEX,
)
SAMPLE = (
    Option("n", whole_number, "COUNT", "How many points, such as 1e9 or 1_000_000."),
    Option("intensity", _not_negative, "RATE", "Draw a Poisson process: points per unit of mass."),
    Option("seed", _seed, "INTEGER", "The same seed gives the same points."),
    Option("qmc", _switch, "", "Draw quasi-random points."),
    Option("shuffle", _switch, "", "Put the rows in random order, not grouped by place."),
    Option("dtype", _dtype, "float64|float32", "The points' type."),
    Option("block_rows", _positive, "COUNT", "Rows in each output block."),
)
REALISATIONS = Option(
    "realisations", _positive, "COUNT", "Write this many independent samples, numbered."
)
OVERWRITE = Option("overwrite", _switch, "", "Replace a run that is already at the target.")
TARGET_OPTIONS = Option(
    "target_options", STORAGE.convert, "KEY=VALUE", "An fsspec option for OUT's URL."
)
OUTPUT = (OVERWRITE, TARGET_OPTIONS)
CLUSTER = (
    Option("workers", _positive, "COUNT", "Processes in the local cluster; default: one a core."),
    Option("threads", _positive, "COUNT", "Threads in each local worker; default: 1."),
    Option("memory_limit", _anything, "SIZE", "Memory for each local worker, such as 2GiB."),
    Option("scheduler", as_text, "ADDRESS", "Use this Dask scheduler, not a local cluster."),
    Option("wait", _not_negative, "SECONDS", "How long to wait for a scheduler or a worker."),
)


def checked(declared: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the `given` options, dropping those that are None."""
    table = {option.name: option for option in declared}
    for name in given:
        if name not in table:
            raise InputTypeError(f"there is no option {name!r}. {suggest(name, table)}")
    return {
        name: table[name].convert(name, value) for name, value in given.items() if value is not None
    }


def require_one_cluster(options: Mapping[str, Any]) -> None:
    local = [name for name in ("workers", "threads", "memory_limit") if name in options]
    if local and "scheduler" in options:
        raise InputError(
            f"{local[0]} describes a local cluster, but scheduler names another. Give one of them."
        )


def from_pairs(option: Option, pairs: Iterable[str]) -> dict[str, Any]:
    """Collect a repeated command-line option's NAME=VALUE words."""
    result: dict[str, Any] = {}
    private = option.metavar == "KEY=VALUE"
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key:
            got = "" if private else f", but got {pair!r}"
            raise InputError(f"{option.flag} takes {option.metavar}{got}.")
        if key in result:
            raise InputError(f"{option.flag} names {key} twice. Give it once.")
        result[key] = value
        if private and (value in ("true", "false") or value.startswith("{")):
            try:
                result[key] = json.loads(value)
            except ValueError:
                raise InputError(f"the value of {option.flag} {key} is not valid JSON.") from None
    return result


def recordable(value: Any) -> Any:
    """Return a converted option as JSON, in a form that converts back to the same value."""
    if isinstance(value, Every):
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
