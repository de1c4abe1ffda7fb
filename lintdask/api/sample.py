"""Drawing points lazily, and the kernel by itself."""

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..domains.base import MAX_DIMENSIONS
from ..errors import InputError, InputTypeError
from ..kernels.inversion import invert_cells
from ..options.records import SampleOptions
from ..sampling.blocks import Draw, plan_draw
from ..sampling.density import require_drawable
from ..sampling.graph import require_classic_arrays
from ..sources.formats.numpy_arrays import as_array
from .density import Densities, PathLike, parts_of


def sample(
    grid: Densities,
    n: float | None = None,
    *,
    seed: int | None = None,
    intensity: float | None = None,
    qmc: bool = False,
    shuffle: bool = False,
    dtype: DTypeLike = "float64",
    block_rows: int | None = None,
    index: PathLike | None = None,
) -> da.Array:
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
        lintdask and of NumPy. None takes fresh entropy.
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

    Examples
    --------
    >>> from lintdask import Grid
    >>> sample(Grid([6.0, 3.0]), 1000, seed=1).shape
    (1000, 1)
    """
    parts = parts_of(grid)
    given = {"n": n, "seed": seed, "intensity": intensity, "qmc": qmc, "shuffle": shuffle}
    options = SampleOptions.checked({**given, "dtype": dtype, "block_rows": block_rows})
    require_drawable(parts, options)
    require_classic_arrays()
    all_masses = [part.masses(index) for part in parts]
    return Draw(all_masses, plan_draw(all_masses, options)).array()


def _floats(name: str, values: ArrayLike, top: float, rule: str) -> np.ndarray:
    array = as_array(f"the numbers in {name}", values)
    if array.dtype.kind not in "biuf":
        raise InputTypeError(f"{name} has the type {array.dtype}, but must hold real numbers.")
    array = array.astype(np.float64, copy=False)
    if not (sound := (array >= 0) & (array <= top)).all():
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
