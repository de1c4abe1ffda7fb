"""The options, as one record for each group. A field's declaration also makes its flag and key."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self

from ..errors import InputError, InputTypeError, LintdaskError, suggest
from .convert import (
    Convert,
    EveryAxis,
    T,
    anything,
    as_coordinates,
    as_dtype,
    as_index,
    as_matrix,
    as_order,
    as_pair,
    as_periods,
    as_seed,
    as_selection,
    as_switch,
    as_text,
    as_variable,
    as_word,
    by_name,
    chunk_length,
    is_flat,
    is_scalar,
    listed,
    not_negative,
    one_of,
    per_axis,
    positive,
    recordable,
)
from .parsing import whole_number

#: An option that goes by axis: a list in the axes' order, a dict by name or position, or one value.
PerAxis = list[T | None] | dict[str | int, T] | EveryAxis[T]
Quantity = Literal["density", "log-density", "mass"]
Missing = Literal["zero", "error"]
Negative = Literal["error", "zero"]
MEASURE_NAMES = ("linear", "latitude", "colatitude", "cylindrical", "spherical")


@dataclass(frozen=True)
class Option:
    """The declaration of one option: its name, how a value is checked, and its help."""

    name: str
    convert: Convert
    #: How a value looks on the command line; empty for a switch.
    metavar: str
    help: str

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        if self.name == "fields":  # The flag is given once for each field.
            return "--field"
        return "--" + self.name.replace("_", "-")

    @property
    def repeats(self) -> bool:
        """Whether its flag may be given several times."""
        return "=" in self.metavar or self.name == "include"


def _option(convert: Convert, metavar: str, help: str, default: object = None) -> Any:
    """Return a dataclass field that carries an `Option`'s declaration, but for its name."""
    return field(default=default, metadata={"declared": (convert, metavar, help)})


def _choice(choices: str, help: str) -> Any:
    """Return the field of an option that takes one of some words, written as "a|b|c"."""
    return _option(one_of(*choices.split("|")), choices, help)


@dataclass(frozen=True, repr=False)
class Options:
    """A group of checked options. It has no repr, as storage options hold credentials."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the group's options by name, in the order of its fields."""
        return {each.name: Option(each.name, *each.metadata["declared"]) for each in fields(cls)}

    @classmethod
    def checked(cls, given: Mapping[str, object], without: Collection[str] = ()) -> Self:
        """Convert the `given` options, of which those that are None keep their defaults.

        The options named in `without` are refused as unknown.
        """
        known = {name: option for name, option in cls.declared().items() if name not in without}
        for name in given:
            if name not in known:
                raise InputTypeError(f"there is no option {name!r}. {suggest(name, known)}")
        converted = {}
        for name, value in given.items():
            if value is not None:
                converted[name] = known[name].convert(name, value)
        return cls(**converted)

    def given(self) -> dict[str, Any]:
        """Return the options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True, repr=False)
class GridOptions(Options):
    """How a source is read. None leaves the matter to the metadata, or else to the default."""

    #: The options that say which values are meant, and that only `open_grid` takes.
    OPENING: ClassVar = ("variable", "isel", "sel", "storage_options")

    variable: str | None = _option(
        as_variable, "NAME", "The array, band or HDU to read in a group or file."
    )
    isel: dict[str | int, int | slice] | None = _option(
        by_name(as_index), "AXIS=I[:J]", "Select by index; J is left out of a range."
    )
    sel: dict[str | int, object] | None = _option(
        by_name(as_selection), "AXIS=X[:Y]", "Select by coordinate, date or label."
    )
    storage_options: dict[str, object] | None = _option(
        by_name(anything), "KEY=VALUE", "An fsspec option for the source's URL."
    )
    coords: PerAxis[object] | None = _option(
        per_axis(as_coordinates, is_flat), "AXIS=X,Y,...|FILE.npy", "An axis's coordinates."
    )
    extent: PerAxis[tuple[float, float]] | None = _option(
        per_axis(as_pair, is_flat), "AXIS=LOW:HIGH", "The ends of an even axis."
    )
    affine: list[list[float]] | None = _option(
        as_matrix, "A,B,X;C,D,Y", "A matrix from the array's indices to coordinates, row by row."
    )
    healpix: Literal["nested", "ring"] | None = _option(
        as_order, "nested|ring", "The last axis holds the pixels of a HEALPix map in this order."
    )
    dims: list[str | None] | None = _option(listed(as_text), "A,B,...", "The axes' names.")
    chunks: PerAxis[int] | None = _option(
        per_axis(chunk_length, is_scalar), "I,J,...", "The sampling chunk shape."
    )
    centering: Literal["vertex", "cell"] | None = _choice(
        "vertex|cell", "Whether values sit on grid lines or fill cells."
    )
    interpolation: Literal["linear", "constant"] | None = _choice(
        "linear|constant", "How the density runs between values."
    )
    quantity: Quantity | None = _choice("density|log-density|mass", "What the values are.")
    periodic: PerAxis[float] | None = _option(
        as_periods, "AXIS[=PERIOD]|PERIOD", "An axis that wraps; or a period, or true, for all."
    )
    measure: PerAxis[str] | None = _option(
        per_axis(one_of(*MEASURE_NAMES), is_scalar),
        "AXIS=MEASURE",
        "linear, latitude, colatitude, cylindrical or spherical.",
    )
    missing: Missing | None = _choice("zero|error", "What NaN and fill values are.")
    negative: Negative | None = _choice("error|zero", "What negative values are.")
    index: str | None = _option(
        as_text, "PATH", "Keep the chunks' masses in this file between runs."
    )

    def unopposed(self, others: Mapping[str, Any]) -> dict[str, Any]:
        """Return `others` without the options that say in another way what one of these says."""
        rivals = {"isel": "sel", "sel": "isel", "coords": "extent", "extent": "coords"}
        opposed = {rivals.get(name) for name in self.given()}
        return {name: value for name, value in others.items() if name not in opposed}

    def recorded(self) -> dict[str, Any]:
        """Return the options that bear on the points, as a run's record holds them."""
        # Storage options hold credentials, and an index only saves time.
        left_out = ("storage_options", "index")
        given = self.given()
        return {name: recordable(value) for name, value in given.items() if name not in left_out}


@dataclass(frozen=True)
class SampleOptions(Options):
    """Which points are drawn. A run's record stores these fields under their names."""

    n: int | None = _option(whole_number, "COUNT", "How many points, such as 1e9 or 1_000_000.")
    intensity: float | None = _option(
        not_negative, "RATE", "Draw a Poisson process: points per unit of mass."
    )
    seed: int | None = _option(as_seed, "INTEGER", "The same seed gives the same points.")
    qmc: bool = _option(as_switch, "", "Draw quasi-random points.", False)
    shuffle: bool = _option(
        as_switch, "", "Put the rows in random order, not grouped by place.", False
    )
    dtype: str = _option(as_dtype, "float64|float32", "The points' type.", "float64")
    block_rows: int | None = _option(positive, "COUNT", "Rows in each output block.")
    counts: Literal["random", "rounded"] = _option(
        one_of("random", "rounded"),
        "random|rounded",
        "Rounded: each cell gets its expected count, rounded up or down.",
        "random",
    )

    def __post_init__(self) -> None:
        if self.n is None and self.intensity is None:
            raise InputTypeError(
                "the number of points is missing. Give n, as in -n 1e6, or an intensity "
                "(--intensity)."
            )
        if self.n is not None and self.intensity is not None:
            raise InputTypeError(
                "give either the number of points, n (-n), or an intensity (--intensity), not both."
            )
        if self.qmc and self.intensity is not None and self.counts == "random":
            raise InputError(
                "qmc cannot be combined with intensity: quasi-random points are spread too evenly "
                "to be a Poisson process. Give n, or leave qmc out."
            )


#: The columns that `include` can ask for.
INCLUDED = ("id", "index", "part", "density", "weight", "geometry")


@dataclass(frozen=True, repr=False)
class Companion:
    """A field or a mask that has yet to be opened. With no `source`, it lies beside the grid."""

    source: object = None
    options: GridOptions = GridOptions()


def _own_options(table: Mapping[str, Any]) -> GridOptions:
    """Return the grid options in the table of a companion, where `layer` stands for `variable`."""
    given = {key: item for key, item in table.items() if key != "source"}
    layer = given.pop("layer", None)
    if layer is not None:
        if given.get("variable") is not None:
            raise InputError("layer is another name for variable. Give one of the two.")
        given["variable"] = as_variable("layer", layer)
    return GridOptions.checked(given, without=["index"])


def _as_companion(name: str, value: Any) -> Any:
    """Return a `Companion` for a path, a dict of grid options, or None.

    Other objects, and GeoJSON, are returned as they are, for the layers that know them.
    """
    if value is None:
        return Companion()
    if isinstance(value, str | os.PathLike):
        return Companion(as_text(name, value))
    if isinstance(value, dict) and "type" not in value:  # Every GeoJSON object has a "type".
        try:
            options = _own_options(value)
        except LintdaskError as error:
            raise type(error)(f"in {name}, {error}") from None
        return Companion(value.get("source"), options)
    return value


def _as_fields(name: str, value: Any) -> dict[str, Any]:
    """Return the field of each column by name. A name alone is a variable beside the grid's."""
    if not isinstance(value, Mapping):
        names = listed(as_text)(name, value) if isinstance(value, str | list | tuple) else None
        if names is None or len(set(names)) < len(names):
            raise InputTypeError(
                f"{name} must be a list of different names of variables, or a dict from the names "
                "of columns to grids or functions."
            )
        value = dict.fromkeys(names)
    for key in value:
        if not isinstance(key, str) or not key or not key.isprintable():
            raise InputError(f"a field is named {key!r}, but a name must be printable text.")
    return {key: _as_companion(f"the field {key}", item) for key, item in value.items()}


def means_valid(keep: object, folder: str = "") -> bool:
    """Return whether `keep` is the word "valid".

    In another spelling, such as "Valid", it is a path if `folder` holds something of that name.
    """
    if not isinstance(keep, str) or as_word(keep) != "valid":
        return False
    return keep == "valid" or not os.path.exists(os.path.join(folder, keep))


def _as_keep(name: str, value: Any) -> Any:
    """Return the word "valid", or else what `_as_companion` does."""
    # Another spelling may be a file or a variable, which shows only as it is opened.
    if isinstance(value, str) and value == "valid":
        return "valid"
    return _as_companion(name, value)


def _as_included(name: str, value: Any) -> list[str]:
    """Return the names of further columns in the order given, each once."""
    columns = listed(one_of(*INCLUDED))(name, value)
    return list(dict.fromkeys(columns))


@dataclass(frozen=True, repr=False)
class CatalogueOptions(Options):
    """What a point gets beside its coordinates, and which points are kept."""

    fields: dict[str, Any] | None = _option(
        _as_fields, "NAME[=SOURCE]", "A column of a variable beside the grid's, or of another grid."
    )
    include: list[str] | None = _option(
        _as_included, "COLUMN,...", f"Further columns: {', '.join(INCLUDED)}."
    )
    keep: Any = _option(
        _as_keep, "GRID|REGION_FILE|valid", "Thin the points by a mask from 0 to 1, or a region."
    )


@dataclass(frozen=True, repr=False)
class OutputOptions(Options):
    """How runs are written."""

    realisations: int | None = _option(
        positive, "COUNT", "Write this many independent samples, numbered."
    )
    overwrite: bool = _option(as_switch, "", "Replace a run that is already at the target.", False)
    target_options: dict[str, object] | None = _option(
        by_name(anything), "KEY=VALUE", "An fsspec option for OUT's URL."
    )


@dataclass(frozen=True, repr=False)
class ClusterOptions(Options):
    """Where a command does its work."""

    workers: int | None = _option(
        positive, "COUNT", "Processes in the local cluster; default: one a core."
    )
    threads: int | None = _option(positive, "COUNT", "Threads in each local worker; default: 1.")
    memory_limit: str | float | None = _option(
        anything, "SIZE", "Memory for each local worker, such as 2GiB."
    )
    scheduler: str | None = _option(
        as_text, "ADDRESS", "Use this Dask scheduler, not a local cluster."
    )
    wait: float | None = _option(
        not_negative, "SECONDS", "How long to wait for a scheduler or a worker."
    )

    def __post_init__(self) -> None:
        if self.local and self.scheduler:
            raise InputError(
                f"{self.local[0]} describes a local cluster, but scheduler names another. Give one "
                "of them."
            )

    @property
    def local(self) -> list[str]:
        """The names of the given options that describe a local cluster."""
        return [name for name in ("workers", "threads", "memory_limit") if name in self.given()]

    def overridden_by(self, flags: Self) -> Self:
        """Return these options with `flags` in place of those that they set or contradict."""
        kept = self.given()
        # A scheduler and a local cluster exclude each other, and the flags have the last word.
        if flags.scheduler:
            for name in self.local:
                del kept[name]
        elif flags.local:
            kept.pop("scheduler", None)
        return type(self)(**(kept | flags.given()))
