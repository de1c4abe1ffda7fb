"""An array with the metadata around it, in the one form in which every format hands it over."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ..ground.reader import Reader
from ..ground.values import Packing
from ..options.records import GridOptions
from .world import World


@dataclass
class Variable:
    """An array of a group or file. `data` has a shape and a type, and is read only when sliced."""

    dims: tuple[str, ...] | None
    attrs: Mapping[str, Any]
    data: Any
    #: The type in which it is stored, if a library has since converted it.
    stored_type: np.dtype | None = None


class Neighbours:
    """The arrays around one, found by a name or a path as CF finds them."""

    def __init__(
        self,
        scopes: Sequence[Callable[[str], Variable | None]],
        names: Callable[[], Iterable[str]] = tuple,
        elsewhere: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        """Take a scope for each group above the array, the nearest first.

        A scope looks a path up below its group. `names` lists what the nearest group holds,
        and `elsewhere` the absolute paths of what the other groups hold.
        """
        self._scopes = scopes
        self.names = names
        self.elsewhere = elsewhere
        self._seen: dict[str, Variable | None] = {}

    @classmethod
    def of(cls, variables: Mapping[str, Variable]) -> "Neighbours":
        """Return the neighbours in a single group that holds `variables`."""
        return cls([variables.get], variables.keys)

    def get(self, name: str) -> Variable | None:
        """Return the array that a name or a path means, or None if there is none."""
        if name not in self._seen:
            self._seen[name] = self._search(name)
        return self._seen[name]

    def _search(self, name: str) -> Variable | None:
        """Look for a relative path from the nearest group up, or an absolute one from the top."""
        parts = [part for part in name.split("/") if part not in ("", ".")]
        levels_up = 0
        while parts and parts[0] == "..":
            del parts[0]
            levels_up += 1
        if not parts or ".." in parts:
            return None
        path = "/".join(parts)
        scopes = self._scopes[::-1] if name.startswith("/") else self._scopes[levels_up:]
        for scope in scopes:
            variable = scope(path)
            if variable is not None:
                return variable
        return None


class Decoding(NamedTuple):
    """What a library has already done to the stored numbers."""

    #: The attributes that it has applied and taken away.
    attrs: Mapping[str, Any]
    #: Does the same to other stored numbers.
    apply: Callable[[np.ndarray], np.ndarray]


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
    neighbours: Neighbours | None = None
    #: The groups above the array, the nearest first.
    groups: Sequence[Group] = ()
    #: What holds the bytes.
    container: Literal["zarr2", "zarr3", "netcdf", "hdf5"] | None = None
    #: The value that the container gives to the parts that were never written: NaN for a NetCDF
    #: variable that gives them none.
    fill: float | None = None
    #: Whether it is surely the whole stored array, so that a transform still describes it.
    whole: bool = True
    decoding: Decoding | None = None
    #: Whether its values may have been computed from others.
    derived: bool = False
    #: Whether anything shows that those others came from a file.
    from_file: bool = False
    #: Whether it was taken out of a dataset, which may have kept some of its neighbours.
    detached: bool = False
    #: How the values are packed, if an object says so otherwise than by attributes.
    packing: Packing | None = None
    #: For a raster, whose reader masks what GDAL does: "nodata", or what GDAL goes by instead.
    masked_by: str | None = None
    #: The options that the kind of object implies, as a histogram implies masses.
    defaults: GridOptions = field(default_factory=GridOptions)
    #: What to tell the user of metadata that is not applied, unless they give `coords`.
    warnings: Sequence[str] = ()
    #: The same by stored axis, for what does not matter once that axis is dropped.
    axis_warnings: Mapping[int, str] = field(default_factory=dict)
    #: Whether its axes are an object's bins or labels. Their names then imply nothing, one cell is
    #: not left over from a selection, and a list of `coords` replaces them altogether.
    own_axes: bool = False
    #: What places a FITS array, as astropy has read it.
    world: World | None = None
    #: The stored arrays that a lazy expression is computed from.
    operands: Sequence["Source"] = ()
    #: Whether xarray masks their fill values on the way.
    operands_masked: bool = False

    @classmethod
    def bare(cls, reader: Reader) -> "Source":
        """Return the source of values that have no metadata."""
        return cls(reader, Variable(None, {}, reader))
