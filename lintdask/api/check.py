"""Testing points against a density."""

from ..checks.verdict import Report, check_points
from .density import Densities, parts_of


def check(grid: Densities, points: object, *, alpha: float = 0.001) -> Report:
    """Test whether `points` follow the density of `grid`, out of core.

    Counts are compared with exact masses at every scale from the whole domain down to parts of
    cells: in a joint table, and in a finer one for each axis. The number of points is taken as
    given, and their order does not matter.

    Parameters
    ----------
    grid
        A `Grid`, `Boxes`, or a list of them.
    points
        An (n, k) Dask, NumPy or Zarr array.
    alpha
        The false-alarm rate.

    Returns
    -------
    A report with ``passed``, ``p_value``, ``alpha``, ``n``, ``impossible`` and ``worst``.
    """
    return check_points(parts_of(grid), points, alpha)
