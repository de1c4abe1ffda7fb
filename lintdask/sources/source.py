"""An array with the metadata around it, in the one form in which every format hands it over."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ..domains.reader import Reader


@dataclass
class Variable:
    """An array of a group or file. `data` has a shape and a type, and is read only when sliced."""

    dims: tuple[str, ...] | None
    attrs: Mapping[str, Any]
    data: Any


class Group(NamedTuple):
    """A group above an array: its attributes, and the array's path below it."""

    attrs: Mapping[str, Any]
    path: str


@dataclass
class Source:
    """What a format found. It interprets nothing: that is left to the conventions."""

    reader: Reader
    variable: Variable
    #: The other arrays that the attributes may name; None for an array that came by itself.
    neighbours: Mapping[str, Variable] | None = None
    #: The groups above the array, the nearest first.
    groups: Sequence[Group] = ()
    #: What holds the bytes, and the value that it gives to the parts that were never written.
    container: Literal["zarr2", "zarr3", "netcdf", "hdf5"] | None = None
    fill: float | None = None
    #: Whether it is surely the whole stored array, so that a transform still describes it.
    whole: bool = True
    #: Whether its values may have been computed from the stored ones.
    derived: bool = False
    #: The stored arrays that a lazy expression is computed from.
    operands: Sequence["Source"] = ()

    @classmethod
    def bare(cls, reader: Reader) -> "Source":
        """Return the source of values that have no metadata."""
        return cls(reader, Variable(None, {}, reader))
