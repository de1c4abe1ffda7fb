"""Testing points against a density."""

from typing import Any

from ..checks.verdict import Report, check_points
from ..fields.at_points import coordinates_in
from ..jobs.recorded import method_of
from ..runs.read import run_behind
from .density import Densities, checked_extras, parts_of


def check(grid: Densities, points: object, *, alpha: float = 0.001, keep: Any = None) -> Report:
    """Test whether `points` follow the density of `grid`, out of core.

    Counts are compared with exact masses at every scale from the whole domain down to parts of
    cells: in a joint table, and in a finer one for each axis. The number of points is taken as
    given, and their order does not matter.

    Parameters
    ----------
    grid
        A `Grid`, `Boxes`, or a list of them.
    points
        An (n, k) Dask, NumPy or Zarr array, or a dataset with a variable for each axis.
    alpha
        The false-alarm rate.
    keep
        What the points were thinned with. For what `read_samples` or `read_dataset` returns, it
        is taken from the run's record.

    Returns
    -------
    A report with ``passed``, ``p_value``, ``alpha``, ``n``, ``impossible``, ``worst`` and
    ``notes``.
    """
    parts = parts_of(grid)
    method = method_of(run_behind(points), parts, checked_extras(keep=keep).keep)
    return check_points(parts, coordinates_in(points, parts), alpha, method)
