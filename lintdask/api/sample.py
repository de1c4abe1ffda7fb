"""Drawing points lazily, and the kernel by itself."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..distributions.stream import batches
from ..domains.base import MAX_DIMENSIONS
from ..errors import InputError, InputTypeError
from ..kernels.inversion import invert_cells
from ..options.convert import positive
from ..runtime.arrays import DaskArray
from ..sampling.pipeline import draw_dataset, draw_points
from ..sources.formats.numpy_arrays import as_array
from .density import Counts, Densities, Fields, PathLike, Seed, request_of

if TYPE_CHECKING:
    import xarray as xr


def sample(
    grid: Densities,
    n: float | None = None,
    *,
    seed: Seed | None = None,
    intensity: float | None = None,
    qmc: bool = False,
    shuffle: bool = False,
    dtype: DTypeLike = "float64",
    block_rows: int | None = None,
    index: PathLike | None = None,
    keep: Any = None,
    counts: Counts = "random",
) -> DaskArray:
    """Draw points from a density, as a lazy Dask array of shape (n, k).

    **Rows come grouped by place, so a slice such as ``points[:1000]`` is not a fair subsample**
    unless `shuffle` is set. The masses are computed at once, on the current Dask client or
    scheduler, and are kept on the grid.

    Parameters
    ----------
    grid
        A `Grid`, `Boxes`, or a list of them, which are drawn from in proportion to their masses.
    n
        How many points: a whole number up to 2**53.
    seed
        The same grid, options and seed give the same bytes on any scheduler, for one version of
        lintdask and of NumPy. A NumPy ``SeedSequence`` or ``Generator`` gives a seed, and a
        generator then moves on. None takes fresh entropy.
    intensity
        In place of `n`: draw a Poisson process with this many points per unit of mass.
    qmc
        Draw quasi-random points, whose averages converge faster.
    shuffle
        Make every order of the rows equally likely.
    dtype
        ``"float64"`` or ``"float32"``.
    block_rows
        The rows in each block of the array; by default one or two million.
    index
        A file in which the chunks' masses are kept between runs.
    keep
        Thin the density, so that the n points follow density × keep: a `Grid`, an array, a path or
        a function of (m, k) points, with values from 0 to 1; a shapely geometry, a GeoPandas
        object, or the path of a Shapefile, GeoPackage, FlatGeobuf, GeoParquet or GeoJSON file; or
        ``"valid"``, for no point in a cell whose own value is missing.
    counts
        ``"rounded"`` gives each cell its expected count, rounded up or down without bias. It needs
        constant interpolation.

    Examples
    --------
    >>> from lintdask import Grid
    >>> sample(Grid([6.0, 3.0]), 1000, seed=1).shape
    (1000, 1)
    """
    request = request_of(
        grid,
        n,
        seed=seed,
        intensity=intensity,
        qmc=qmc,
        shuffle=shuffle,
        dtype=dtype,
        block_rows=block_rows,
        index=index,
        keep=keep,
        counts=counts,
    )
    return draw_points(request)


class SampleKeywords(TypedDict, total=False):
    seed: Seed | None
    intensity: float | None
    qmc: bool
    shuffle: bool
    dtype: DTypeLike
    block_rows: int | None
    index: PathLike | None
    keep: Any
    counts: Counts


def sample_dataset(
    grid: Densities,
    n: float | None = None,
    *,
    fields: Fields | None = None,
    include: Sequence[str] | None = None,
    **options: Unpack[SampleKeywords],
) -> "xr.Dataset":
    """Draw the points that `sample` would, as a lazy xarray Dataset with further columns.

    It has the dimension ``sample``, and a variable for each axis and each column.

    Parameters
    ----------
    fields
        The names of variables beside the grid's own. Or a dict from a column's name to a `Grid`,
        an array, a path or a function of (m, k) points. Each is placed by its coordinates, or if it
        has none, by the names of its axes or by its shape. See `Grid.interpolate` for the values.
    include
        Any of ``"id"``, the row's number; ``"index"``, the stored index on each axis, or the box;
        ``"part"``, the position in a list of densities; ``"density"``, the interpolant; and
        ``"weight"``, the mass that a point stands for.
    **options
        Those of `sample`.

    Examples
    --------
    >>> from lintdask import Grid
    >>> grid, speed = Grid([6.0, 3.0], dims=["x"]), Grid([-1.0, 1.0], dims=["x"])
    >>> list(sample_dataset(grid, 1000, seed=1, fields={"v": speed}, include=["id"]))
    ['x', 'v', 'id']
    """
    request = request_of(grid, n, fields=fields, include=include, **options)
    if request.has_geometry:
        raise InputError(
            "the column geometry is only for runs written to Parquet. Use write_samples, or "
            "geopandas.points_from_xy on the dataset's coordinates."
        )
    return draw_dataset(request)


def stream(
    grid: Densities,
    batch_size: float,
    *,
    seed: Seed | None = None,
    dtype: DTypeLike = "float64",
    index: PathLike | None = None,
    keep: Any = None,
) -> Iterator[np.ndarray]:
    """Return an endless iterator of (batch_size, k) NumPy arrays of points.

    Every batch is a fair sample in random order, and independent of the others. Points are drawn
    ahead on the current Dask client or scheduler, at most 64 MiB or one batch at a time. The
    options are those of `sample`.

    Examples
    --------
    >>> from lintdask import Grid
    >>> next(stream(Grid([6.0, 3.0]), 256, seed=1)).shape
    (256, 1)
    """
    rows = positive("batch_size", batch_size)
    # Each round has a count of its own.
    request = request_of(grid, 1, index=index, seed=seed, dtype=dtype, keep=keep, shuffle=True)
    return batches(request, rows)


def _floats(name: str, values: ArrayLike, top: float, rule: str) -> np.ndarray:
    """Return numbers from 0 to `top` as float64. `rule` says that range in words."""
    array = as_array(f"the numbers in {name}", values)
    if array.dtype.kind not in "biuf":
        raise InputTypeError(f"{name} has the type {array.dtype}, but must hold real numbers.")
    array = array.astype(np.float64, copy=False)
    sound = (array >= 0) & (array <= top)
    if not sound.all():
        at = tuple(np.argwhere(~sound)[0].tolist())
        raise InputError(f"{name} is {array[at]} at index {at}, but must be {rule}.")
    return array


def sample_unit_cell(corners: ArrayLike, u: ArrayLike) -> np.ndarray:
    """Map uniforms to points in unit cells with multilinear densities, axis by axis.

    Parameters
    ----------
    corners
        (m, 2, ..., 2): the density at each cell's corners. ``corners[i, 0, 1]`` is at the low end
        of axis 0 and the high end of axis 1. A cell that is zero throughout counts as uniform.
    u
        (m, k): numbers in [0, 1].

    Returns
    -------
    (m, k) float64 coordinates in [0, 1].

    Examples
    --------
    >>> sample_unit_cell([[0.0, 1.0]], [[0.25]])
    array([[0.5]])
    """
    values = _floats("corners", corners, float(np.finfo(np.float64).max), "finite and not negative")
    uniforms = _floats("u", u, 1.0, "between 0 and 1")
    m, k = uniforms.shape if uniforms.ndim == 2 else (0, 0)
    if not 1 <= k <= MAX_DIMENSIONS or values.shape != (m, *[2] * k):
        raise InputError(
            f"corners has the shape {values.shape} and u {uniforms.shape}. They must be "
            f"(m, 2, ..., 2) and (m, k), with k twos and k from 1 to {MAX_DIMENSIONS}."
        )
    return invert_cells(values.reshape(m, 2**k), uniforms)
