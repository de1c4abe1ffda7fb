"""Reading a job file."""

import datetime as dt
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, LintdaskError, NotFoundError, suggest
from ..options.convert import as_text
from ..options.records import (
    CatalogueOptions,
    ClusterOptions,
    GridOptions,
    Option,
    OutputOptions,
    SampleOptions,
)
from . import slots
from .job import Job
from .text import SpeltFloat, decode, line_of, parse

FORMAT = 1
_SOURCE, _TARGET = (Option(name, as_text, "", "") for name in ("source", "target"))
_GRID, _OUTPUT = GridOptions.declared(), OutputOptions.declared()
_CATALOGUE = CatalogueOptions.declared()
TABLES = {
    "grid": (_SOURCE, *_GRID.values()),
    "sample": (
        *SampleOptions.declared().values(),
        *_CATALOGUE.values(),
        _OUTPUT["realisations"],
        _GRID["index"],
    ),
    "output": (_TARGET, _OUTPUT["overwrite"], _GRID["storage_options"]),
    "cluster": tuple(ClusterOptions.declared().values()),
}
_TIMED = ("source", "target", "isel", "sel")
_PATHS = ("source", "target", "index")
_COUNTS = ("n", "seed", "block_rows", "realisations")


class _Reader:
    def __init__(self, path: str, at: dt.datetime) -> None:
        try:
            with open(path, "rb") as file:
                data = file.read()
        except (FileNotFoundError, IsADirectoryError):
            raise NotFoundError(f"there is no job file at {path}. Check the path.") from None
        self._path, self._at, self._text = path, at, decode(data, path)
        self.data = parse(self._text, path)

    @contextmanager
    def at_line(self, table: str, key: str | None = None) -> Iterator[None]:
        try:
            yield
        except LintdaskError as error:
            line = line_of(self._text, table, key)
            raise type(error)(f"{self._path}, line {line}: {error}") from None

    def _filled(self, value: object) -> object:
        if isinstance(value, dict):
            return {key: self._filled(item) for key, item in value.items()}
        return slots.fill(value, self._at) if isinstance(value, str) else value

    def _resolved(self, key: str, path: str) -> str:
        if control := re.search(r"[\x00-\x1f]", path):
            raise InputError(
                f"{key} holds the control character {control[0]!r}. A backslash in double quotes "
                "starts an escape: use / or single quotes."
            )
        if "://" in path:
            return path
        if os.sep == "/" and re.search(r"\\|^[A-Za-z]:/", path):
            raise InputError(
                f"{key} is {path}, which looks like a Windows path, and here would be one long "
                "name. Write it with / and without a drive."
            )
        return os.path.join(os.path.dirname(os.path.abspath(self._path)), path)

    def _coordinate_files(self, value: object) -> object:
        if isinstance(value, dict):
            return {key: self._coordinate_files(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._coordinate_files(item) for item in value]
        if isinstance(value, str) and value.endswith(".npy"):
            return self._resolved("coords", value)
        return value

    def _companion(self, key: str, value: Any) -> Any:
        """Fill in and resolve the path of a field or a mask, or those in its table."""
        if isinstance(value, str):
            return self._resolved(key, slots.fill(value, self._at))
        if not isinstance(value, dict):
            raise InputError(f"{key} is {value!r}, but must be a path, or a table of grid options.")
        table = {
            name: self._filled(item) if name in _TIMED else item for name, item in value.items()
        }
        if "source" in table:
            table["source"] = self._resolved("source", as_text("source", table["source"]))
        return table | {
            name: self._coordinate_files(table[name]) for name in {"coords"} & table.keys()
        }

    def _value(self, option: Option, value: Any) -> Any:
        if option.name == "keep" and value != "valid":
            value = self._companion("keep", value)
        if option.name == "fields" and isinstance(value, dict):
            value = {name: self._companion(f"the field {name}", v) for name, v in value.items()}
        if option.name in _COUNTS and isinstance(value, SpeltFloat):
            value = value.text
        if option.name == "coords":
            value = self._coordinate_files(value)
        value = option.convert(option.name, self._filled(value) if option.name in _TIMED else value)
        return self._resolved(option.name, value) if option.name in _PATHS else value

    def table(self, name: str) -> dict[str, Any]:
        """Return a table's converted options."""
        options, result = {option.name: option for option in TABLES[name]}, {}
        for key, value in self.data.get(name, {}).items():
            with self.at_line(name, key):
                if key not in options:
                    raise InputError(f"[{name}] has no key {key!r}. {_advice(key, options)}")
                result[key] = self._value(options[key], value)
        return result

    def require_known_tables(self) -> None:
        for name, value in self.data.items():
            with self.at_line(name):
                if name == "format":
                    if value != FORMAT:
                        raise InputError(
                            f"the job has format {value!r}, but this lintdask reads format "
                            f"{FORMAT}. Upgrade lintdask."
                        )
                elif name not in TABLES:
                    raise InputError(f"a job has no table {name!r}. {_advice(name, TABLES)}")
                elif not isinstance(value, dict):
                    raise InputError(f"{name} must be one table. Head it with [{name}].")


def _advice(key: str, known: Iterable[str]) -> str:
    homes = [name for name, options in TABLES.items() if key in (each.name for each in options)]
    return f"It belongs in [{homes[0]}]." if homes else suggest(key, known)


def load_job(path: str, at: dt.datetime) -> Job:
    """Read and check a job file for the scheduled time `at`."""
    reader = _Reader(path, at)
    reader.require_known_tables()
    grid, sample, output, cluster = map(reader.table, TABLES)
    for name, table, key in (("grid", grid, "source"), ("output", output, "target")):
        if key not in table:
            raise InputError(f'{path}: the job has no {key}. Add {key} = "…" under [{name}].')
    if ("n" in sample) == ("intensity" in sample):
        with reader.at_line("sample", "intensity"):
            raise InputError("[sample] needs either n or intensity, and not both.")
    if "index" in sample:
        if "index" in grid:
            with reader.at_line("sample", "index"):
                raise InputError("index is in both [grid] and [sample]. Keep one.")
        grid["index"] = sample.pop("index")
    with reader.at_line("cluster", "scheduler"):
        where = ClusterOptions(**cluster)
    source, target = grid.pop("source"), output.pop("target")
    written = OutputOptions(
        sample.pop("realisations", None),
        output.get("overwrite", False),
        output.get("storage_options"),
    )
    catalogue = CatalogueOptions(**{name: sample.pop(name, None) for name in _CATALOGUE})
    with reader.at_line("sample", "qmc"):
        drawn = SampleOptions(**sample)
    slot = slots.spellings(reader.data["output"]["target"], at)
    return Job(source, target, GridOptions(**grid), drawn, written, where, slot, catalogue)
