"""Grids, from arrays, functions and stores."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from .. import options as declared
from ..domains.lattice import Lattice
from ..errors import InputError, InputTypeError
from ..sources.arrays import FunctionReader
from ..sources.assemble import assemble
from ..sources.describe import describe_source, describe_values
from ..sources.description import Description, bare_axes
from .density import Density
from .saving import save_grid

Path = str | os.PathLike[str]


class AxisOptions(TypedDict, total=False):
    dims: Sequence[str] | None
    chunks: int | Sequence[int] | Mapping[Any, int] | None
    centering: Literal["vertex", "cell"] | None
    interpolation: Literal["linear", "constant"] | None
    quantity: Literal["density", "log-density", "mass"] | None
    periodic: Mapping[Any, float] | None
    measure: str | Sequence[str] | Mapping[Any, str] | None
    missing: Literal["zero", "error"] | None
    negative: Literal["error", "zero"] | None


class GridOptions(AxisOptions, total=False):
    coords: Any
    extent: Any
    index: Path | None


class Grid(Density):
    """A density known on a rectilinear grid of 1 to 8 dimensions.

    Parameters
    ----------
    values
        A Zarr, Dask, NumPy, h5py or xarray array. Nothing is read until masses are needed.
        Axes of length one are dropped. To use the coordinates in a Zarr array's group, call
        `open_grid` instead.
    coords, extent
        For each axis, its coordinates in either direction, or the ``(low, high)`` of an even one.
        With neither: the array's own, else 0, 1, 2, …
    dims, chunks
        The axes' names, and the shape of the chunks that are sampled.
    centering
        ``"vertex"``, or ``"cell"``: one value a cell, with m centres or m + 1 edges as coords.
    interpolation
        ``"linear"``, or ``"constant"``: a point stays in its cell, or nearest to its vertex.
    quantity
        ``"density"``, ``"log-density"``, or ``"mass"``: an amount for each cell.
    periodic
        The axes that wrap, with their periods, such as ``{"lon": 360}``.
    measure
        For each axis ``"linear"``, ``"latitude"``, ``"colatitude"``, ``"cylindrical"`` or
        ``"spherical"``.
    missing, negative
        Whether such values have ``"zero"`` mass or are an ``"error"``. By default NaN and fill
        values are zero, and negative values an error.
    index
        A file in which the chunks' masses are kept between runs.

    An option that goes by axis takes a list in the axes' order, or a dict by name.

    Examples
    --------
    >>> grid = Grid([6.0, 3.0], extent=[(0, 2)], dims=["x"])
    >>> grid.total_mass()
    9.0
    """

    _domain: Lattice

    def __init__(self, values: Any, **options: Unpack[GridOptions]) -> None:
        checked = declared.checked(declared.GRID, options)
        self._settle(describe_values(values), checked)

    def _settle(self, description: Description, options: Mapping[str, Any]) -> "Grid":
        super().__init__(assemble(description, options), options)
        self._notes = tuple(description.notes)
        return self

    @classmethod
    def from_function(
        cls, pdf: Callable[[np.ndarray], Any], coords: Any, **options: Unpack[AxisOptions]
    ) -> "Grid":
        """Return the grid of `pdf` at `coords`, one 1-D array an axis.

        `pdf` maps (m, k) points to (m,) values, and must give the same values each time. It runs
        on the workers a chunk at a time, once for the masses and again for each block of points
        that the chunk feeds; `to_zarr` saves the values of an expensive one. With cell centring
        `coords` are the cells' edges, and `pdf` is evaluated at their centres.
        """
        if not callable(pdf):
            raise InputTypeError(f"pdf is a {type(pdf).__name__}, but must be a function.")
        given = dict(
            options, coords=list(coords.values()) if isinstance(coords, Mapping) else coords
        )
        if isinstance(coords, Mapping):
            given.setdefault("dims", list(coords))
        checked = declared.checked(declared.GRID, given)
        lines = checked.get("coords", [])
        lines = [lines.value] if isinstance(lines, declared.Every) else lines
        cells = checked.get("centering") == "cell" or checked.get("quantity") == "mass"
        if not lines or any(np.ndim(line) != 1 or len(line) < 2 for line in lines):
            raise InputError(
                "coords must hold one 1-D array of at least two numbers for each axis."
            )
        reader = FunctionReader(pdf, tuple(len(line) - cells for line in lines))
        grid = cls.__new__(cls)._settle(Description(reader, bare_axes(None, len(lines))), checked)
        reader.axes = grid._domain.axes
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(axis.size for axis in self._domain.axes)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The lowest and the highest coordinate on each axis."""
        return tuple(axis.bounds for axis in self._domain.axes)

    def _units(self) -> list[dict[str, str]]:
        pairs = ({"units": a.units, "calendar": a.calendar} for a in self._domain.axes)
        return [{key: value for key, value in pair.items() if value} for pair in pairs]

    def _of_kept(self, per_stored_axis: Sequence[int]) -> tuple[int, ...]:
        return tuple(per_stored_axis[d] for d in self._domain.kept)

    def chunk_masses(self) -> np.ndarray:
        """Return each chunk's share of the total mass, in an array with the grid's dimensions.

        A cell between chunks is shared among those that hold its corners.
        """
        return super().chunk_masses().reshape(self._of_kept(self._domain.layout.shape))

    def to_zarr(
        self,
        target: Path,
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Grid":
        """Save the values, axes and options from the workers, and return the saved grid.

        `open_grid(target)` restores it. `overwrite` replaces only a grid saved this way.
        """
        save_grid(self._domain, target, overwrite, storage_options)
        return open_grid(target, storage_options=storage_options)

    def __repr__(self) -> str:
        lattice = self._domain
        interpolation = "constant" if lattice.axes[0].constant else "linear"
        chunks = " × ".join(map(str, self._of_kept(lattice.layout.largest)))
        lines = [
            f"<lintdask.Grid of {lattice.label}>",
            f"  {lattice.reader.dtype} {lattice.rules.quantity}, {interpolation} interpolation, "
            f"{lattice.count:,} chunk{'s' * (lattice.count != 1)} of {chunks}",
        ]
        width = max(map(len, self.dims))
        for axis in lattice.axes:
            words = [f"{axis.size:,} {'cells' if axis.cell_centred else 'vertices'}"]
            words.append("from {:.8g} to {:.8g}".format(*axis.bounds))
            words += [axis.units] if axis.units else []
            extras = ["descending"] * axis.descending + [f"period {axis.period:g}"] * bool(
                axis.period
            )
            extras += [f"{axis.measure} measure"] * (axis.measure != "linear")
            lines.append(f"  {axis.name:<{width}}  {', '.join([' '.join(words), *extras])}")
        return "\n".join(lines)


def open_grid(
    source: Any,
    *,
    variable: str | None = None,
    isel: Mapping[Any, Any] | None = None,
    sel: Mapping[Any, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[GridOptions],
) -> Grid:
    """Open a stored grid, and read its axes from its CF, OME-Zarr or GeoZarr metadata.

    Parameters
    ----------
    source
        The path or fsspec URL of a Zarr array or group, zipped or not; the path of a ``.npy`` or
        NetCDF file; a Zarr or xarray object; or anything that `Grid` takes.
    variable
        The array to read, where a group has more than one that could be a density.
    isel, sel
        By axis name, one value or a ``slice``: of indices, or of coordinates, dates or labels.
        Only the chunks that the selection touches are read.
    storage_options
        For fsspec. They reach the workers, but no record, log or message.
    **options
        Any option of `Grid`, which overrides the metadata. `coords` and `extent` describe the
        whole stored axis, before the selection.
    """
    given = dict(options, variable=variable, isel=isel, sel=sel, storage_options=storage_options)
    checked = declared.checked((*declared.SOURCE, *declared.GRID), given)
    description = describe_source(source, variable, storage_options)
    return Grid.__new__(Grid)._settle(description, checked)
