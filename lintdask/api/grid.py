"""Grids, from arrays, functions and stores."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ..domains.lattice.domain import Lattice
from ..options.records import GridOptions
from ..sampling.density import Density
from ..sources.opening import array_density, function_density, source_density
from .boxes import Boxes
from .density import PathLike, PublicDensity


class AxisKeywords(TypedDict, total=False):
    dims: Sequence[str] | None
    chunks: int | Sequence[int] | Mapping[Any, int] | None
    centering: Literal["vertex", "cell"] | None
    interpolation: Literal["linear", "constant"] | None
    quantity: Literal["density", "log-density", "mass"] | None
    periodic: float | Sequence[float | str | None] | Mapping[Any, float] | str | None
    measure: str | Sequence[str] | Mapping[Any, str] | None
    missing: Literal["zero", "error"] | None
    negative: Literal["error", "zero"] | None


class PlacingKeywords(AxisKeywords, total=False):
    extent: Any
    affine: Any
    healpix: Literal["nested", "ring"] | None
    index: PathLike | None


class GridKeywords(PlacingKeywords, total=False):
    coords: Any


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
        With neither: the array's own, else 0, 1, 2, … A dict also names the axes of an array that
        has no names, in its order.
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
        The axes that wrap, with their periods, such as ``{"lon": 360}``; or one period for all.
        In place of a period, True takes it from the extent, the cells or an even spacing.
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

    def __init__(
        self, values: object, coords: Any = None, **options: Unpack[PlacingKeywords]
    ) -> None:
        checked = GridOptions.checked({"coords": coords, **options}, GridOptions.OPENING)
        self._density = array_density(_unwrapped(values), checked)

    @classmethod
    def from_function(
        cls, pdf: Callable[[np.ndarray], ArrayLike], coords: Any, **options: Unpack[AxisKeywords]
    ) -> "Grid":
        """Return the grid of `pdf` at `coords`, one 1-D array an axis.

        `pdf` maps (m, k) points to (m,) values, and must give the same values each time. It runs
        on the workers a chunk at a time, once for the masses and again in each process that
        draws from the chunk; `to_zarr` saves the values of an expensive one. With cell centring
        `coords` are the cells' edges, and `pdf` is evaluated at their centres.

        With the masses, `pdf` is also evaluated at a few thousand points between the coordinates,
        and a warning says if the grid is too coarse for it.
        """
        given = dict(options, coords=coords)
        if isinstance(coords, Mapping):
            given["coords"] = list(coords.values())
            given.setdefault("dims", list(coords))
        return cls._of(function_density(pdf, GridOptions.checked(given, GridOptions.OPENING)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return self._density.domain.shape

    def chunk_masses(self) -> np.ndarray:
        """Return the mass of each chunk, in an array with the grid's dimensions.

        A cell between chunks is shared among those that hold its corners.
        """
        lattice = self._density.domain
        return super().chunk_masses().reshape(lattice.of_kept(lattice.layout.shape))

    def marginal(self, dims: str | Sequence[str | int]) -> "Grid":
        """Return the grid on the axes `dims`, in that order, with the others integrated out.

        It has the same total mass, and is held in memory.
        """
        from ..distributions.marginal import marginal

        return Grid._of(marginal(self._density, dims))

    def from_uniform(self, u: ArrayLike, given: Mapping[Any, ArrayLike] | None = None) -> Any:
        """Map numbers from 0 to 1 to points: uniform numbers give a sample of the grid.

        The first axis is the quantile of its marginal, and each later one the quantile of its
        distribution given those before. The grid must fit in memory.

        Parameters
        ----------
        u
            (m, k - g): a column for each axis that is not given. A NumPy or Dask array.
        given
            For g axes, by name: one value, or one for each row. The others are drawn given these.

        Returns
        -------
        (m, k) points, with the given values in their columns, in an array of `u`'s kind.

        Examples
        --------
        >>> Grid([0.0, 1.0]).from_uniform([[0.25]])
        array([[0.5]])
        """
        from ..distributions import transform

        return transform.from_uniform(self._density, u, given)

    def to_uniform(self, points: ArrayLike, given: Iterable[str | int] | None = None) -> Any:
        """Return the (m, k - g) numbers that `from_uniform` maps to (m, k) points.

        `given` names the g axes that were given. A number is NaN if the density is zero at the
        point's place on the axes before it.
        """
        from ..distributions import transform

        return transform.to_uniform(self._density, points, given)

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
        from ..sources.saved.write import save_density

        save_density(self._density, target, overwrite, storage_options)
        return open_grid(target, storage_options=storage_options)


#: What wraps each kind of domain that can be opened from a store.
_PUBLIC_CLASSES: dict[str, type[PublicDensity]] = {"grid": Grid, "boxes": Boxes}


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

    What `Boxes.to_zarr` saved comes back as `Boxes`.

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
    density = source_density(_unwrapped(source), GridOptions.checked(given))
    public = _PUBLIC_CLASSES[density.domain.kind]
    # Typed as the common case: a union would make every existing use of the result an error.
    return cast(Grid, public._of(density))
