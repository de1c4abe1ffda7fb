"""Grids, from arrays, functions and stores."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..domains.lattice import Lattice
from ..errors import InputTypeError
from ..options.records import GridOptions
from ..sampling.density import Density
from ..sources.opening import array_density, function_density, source_density
from ..sources.saved.write import save_grid
from .density import PathLike, PublicDensity


class AxisKeywords(TypedDict, total=False):
    dims: Sequence[str] | None
    chunks: int | Sequence[int] | Mapping[Any, int] | None
    centering: Literal["vertex", "cell"] | None
    interpolation: Literal["linear", "constant"] | None
    quantity: Literal["density", "log-density", "mass"] | None
    periodic: Mapping[Any, float] | None
    measure: str | Sequence[str] | Mapping[Any, str] | None
    missing: Literal["zero", "error"] | None
    negative: Literal["error", "zero"] | None


class GridKeywords(AxisKeywords, total=False):
    coords: Any
    extent: Any
    affine: Any
    healpix: Literal["nested", "ring"] | None
    index: PathLike | None


def _unwrapped(source: object) -> object:
    return source._density if isinstance(source, Grid) else source


class Grid(PublicDensity):
    """A density known on a rectilinear grid of 1 to 8 dimensions.

    Parameters
    ----------
    values
        A Zarr, Dask, NumPy, sparse, h5py or xarray array, a pandas frame or a histogram. Nothing
        is read until masses are needed. Axes of length one are dropped. To use the coordinates in
        a Zarr array's group, call `open_grid` instead.
    coords, extent
        For each axis, its coordinates in either direction, or the ``(low, high)`` of an even one.
        With neither: the array's own, else 0, 1, 2, …
    affine
        In their place, a (k + 1, k + 1) matrix from the array's indices to coordinates.
    healpix
        ``"nested"`` or ``"ring"``: the last axis holds a HEALPix map, and points are (lat, lon).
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

    _density: Density[Lattice]

    def __init__(self, values: object, **options: Unpack[GridKeywords]) -> None:
        self._density = array_density(
            _unwrapped(values), GridOptions.checked(options, GridOptions.OPENING)
        )

    @classmethod
    def _of(cls, density: Density[Lattice]) -> Self:
        grid = cls.__new__(cls)
        grid._density = density
        return grid

    @classmethod
    def from_function(
        cls, pdf: Callable[[np.ndarray], ArrayLike], coords: Any, **options: Unpack[AxisKeywords]
    ) -> "Grid":
        """Return the grid of `pdf` at `coords`, one 1-D array an axis.

        `pdf` maps (m, k) points to (m,) values, and must give the same values each time. It runs
        on the workers a chunk at a time, once for the masses and again in each process that
        draws from the chunk; `to_zarr` saves the values of an expensive one. With cell centring
        `coords` are the cells' edges, and `pdf` is evaluated at their centres.
        """
        if not callable(pdf):
            raise InputTypeError(f"pdf is a {type(pdf).__name__}, but must be a function.")
        given = dict(
            options, coords=list(coords.values()) if isinstance(coords, Mapping) else coords
        )
        if isinstance(coords, Mapping):
            given.setdefault("dims", list(coords))
        return cls._of(function_density(pdf, GridOptions.checked(given, GridOptions.OPENING)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return self._density.domain.shape

    def chunk_masses(self) -> np.ndarray:
        """Return each chunk's share of the total mass, in an array with the grid's dimensions.

        A cell between chunks is shared among those that hold its corners.
        """
        lattice = self._density.domain
        return super().chunk_masses().reshape(lattice.of_kept(lattice.layout.shape))

    def to_zarr(
        self,
        target: PathLike,
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Grid":
        """Save the values, axes and options from the workers, and return the saved grid.

        `open_grid(target)` restores it. `overwrite` replaces only a grid saved this way.
        """
        save_grid(self._density.domain, target, overwrite, storage_options)
        return open_grid(target, storage_options=storage_options)


def open_grid(
    source: object,
    *,
    variable: str | int | None = None,
    isel: Mapping[Any, Any] | None = None,
    sel: Mapping[Any, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[GridKeywords],
) -> Grid:
    """Open a stored grid, and read its axes from its CF, OME-Zarr or GeoZarr metadata.

    Parameters
    ----------
    source
        The path or fsspec URL of a Zarr array or group, zipped or not, or of a NetCDF, HDF5,
        NumPy, FITS, GeoTIFF or other raster file; a Zarr, xarray or h5py object; an fsspec mapper;
        a `Grid` to select from; or anything that `Grid` takes.
    variable
        The array to read, where a group has more than one that could be a density. In a raster
        it is a band, and in a FITS file an HDU or a column, by name or number.
    isel, sel
        By axis name, one value or a ``slice``: of indices, or of coordinates, dates or labels.
        A range of a longitude or a periodic axis may cross its end. Only the chunks that the
        selection touches are read.
    storage_options
        For fsspec. They reach the workers, but no record, log or message.
    **options
        Any option of `Grid`, which overrides the metadata. `coords` and `extent` describe the
        whole stored axis, before the selection.
    """
    given = dict(options, variable=variable, isel=isel, sel=sel, storage_options=storage_options)
    return Grid._of(source_density(_unwrapped(source), GridOptions.checked(given)))
