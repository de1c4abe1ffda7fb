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
    means_valid,
)
from . import slots
from .job import Job
from .text import SpeltFloat, decode, line_of, parse

#: The version of the job file's format, which a file may state as `format`.
FORMAT = 1
# These two are arguments on the command line, so no record declares them.
_SOURCE = Option("source", as_text, metavar="", help="")
_TARGET = Option("target", as_text, metavar="", help="")
_GRID = GridOptions.declared()
_OUTPUT = OutputOptions.declared()
_CATALOGUE = CatalogueOptions.declared()
#: The keys that each table of the file may have.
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
#: The keys in which `{at:…}` stands for the scheduled time.
_TIMED = ("source", "target", "isel", "sel")
#: The keys that hold a path, which is relative to the job file.
_PATHS = ("source", "target", "index")
#: The keys that hold a whole number. TOML reads 1e6 and 1.000 as floats, so they go by spelling.
_COUNTS = ("n", "seed", "block_rows", "realisations")


class _Reader:
    """Converts the tables of one job file, for the scheduled time `at`."""

    def __init__(self, path: str, at: dt.datetime) -> None:
        try:
            with open(path, "rb") as file:
                data = file.read()
        except (FileNotFoundError, IsADirectoryError):
            raise NotFoundError(f"there is no job file at {path}. Check the path.") from None
        self._path = path
        self._folder = os.path.dirname(os.path.abspath(path))
        self._at = at
        self._text = decode(data, path)
        self.data = parse(self._text, path)

    @contextmanager
    def at_line(self, table: str, key: str | None = None) -> Iterator[None]:
        """Put the file's name and the line of a table or key before any error raised inside."""
        try:
            yield
        except LintdaskError as error:
            line = line_of(self._text, table, key)
            raise type(error)(f"{self._path}, line {line}: {error}") from None

    def _filled(self, value: object) -> object:
        """Return text, or a table of texts, with the scheduled time filled in."""
        if isinstance(value, dict):
            return {key: self._filled(item) for key, item in value.items()}
        return slots.fill(value, self._at) if isinstance(value, str) else value

    def _resolved(self, key: str, path: str) -> str:
        """Return a URL as it is, and a path as seen from the job file's folder."""
        control = re.search(r"[\x00-\x1f]", path)
        if control:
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
        return os.path.join(self._folder, path)  # An absolute path comes through as it is.

    def _coordinate_files(self, value: object) -> object:
        """Return a value of `coords` with the paths of its .npy files resolved."""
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
        table = {}
        for name, item in value.items():
            table[name] = self._filled(item) if name in _TIMED else item
        if "source" in table:
            table["source"] = self._resolved("source", as_text("source", table["source"]))
        if "coords" in table:
            table["coords"] = self._coordinate_files(table["coords"])
        return table

    def _prepared(self, key: str, value: Any) -> Any:
        """Return a value from the file in the form in which Python or a flag would give it."""
        if key == "keep":
            return "valid" if means_valid(value, self._folder) else self._companion("keep", value)
        if key == "fields" and isinstance(value, dict):
            return {name: self._companion(f"the field {name}", v) for name, v in value.items()}
        if key in _COUNTS and isinstance(value, SpeltFloat):
            return value.text
        if key == "coords":
            return self._coordinate_files(value)
        if key in _TIMED:
            return self._filled(value)
        return value

    def _converted(self, option: Option, value: Any) -> Any:
        """Return the checked value of one option."""
        key = option.name
        value = option.convert(key, self._prepared(key, value))
        # Only the conversion makes sure that a path is text.
        return self._resolved(key, value) if key in _PATHS else value

    def table(self, name: str) -> dict[str, Any]:
        """Return a table's converted options."""
        options = {option.name: option for option in TABLES[name]}
        result = {}
        for key, value in self.data.get(name, {}).items():
            with self.at_line(name, key):
                if key not in options:
                    raise InputError(f"[{name}] has no key {key!r}. {_advice(key, options)}")
                result[key] = self._converted(options[key], value)
        return result

    def require_known_tables(self) -> None:
        """Refuse another `format`, and anything else at the top that is not one of `TABLES`."""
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
    """Return where a misplaced `key` belongs, or else which of `known` may have been meant."""
    for table, options in TABLES.items():
        if any(option.name == key for option in options):
            return f"It belongs in [{table}]."
    return suggest(key, known)


def load_job(path: str, at: dt.datetime) -> Job:
    """Read and check a job file for the scheduled time `at`."""
    reader = _Reader(path, at)
    reader.require_known_tables()
    grid = reader.table("grid")
    sample = reader.table("sample")
    output = reader.table("output")
    cluster = reader.table("cluster")

    for name, table, key in (("grid", grid, "source"), ("output", output, "target")):
        if key not in table:
            raise InputError(f'{path}: the job has no {key}. Add {key} = "…" under [{name}].')
    if ("n" in sample) == ("intensity" in sample):
        with reader.at_line("sample", "intensity"):
            raise InputError("[sample] needs either n or intensity, and not both.")
    if "index" in sample and "index" in grid:
        with reader.at_line("sample", "index"):
            raise InputError("index is in both [grid] and [sample]. Keep one.")

    # [sample] also has keys that belong to three other records. They have to come out first.
    if "index" in sample:
        grid["index"] = sample.pop("index")
    output_options = OutputOptions(
        realisations=sample.pop("realisations", None),
        overwrite=output.get("overwrite", False),
        target_options=output.get("storage_options"),
    )
    catalogue = CatalogueOptions(**{name: sample.pop(name, None) for name in _CATALOGUE})
    source = grid.pop("source")

    # Each of these records can still refuse one combination, which involves the key named here.
    with reader.at_line("cluster", "scheduler"):
        cluster_options = ClusterOptions(**cluster)
    with reader.at_line("sample", "qmc"):
        sample_options = SampleOptions(**sample)

    target_as_written = reader.data["output"]["target"]  # It still has its `{at:…}`.
    return Job(
        source=source,
        target=output["target"],
        grid=GridOptions(**grid),
        sample=sample_options,
        output=output_options,
        cluster=cluster_options,
        slot=slots.spellings(target_as_written, at),
        catalogue=catalogue,
    )
