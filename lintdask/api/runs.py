"""Writing points to disk, and reading them back."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
from numpy.typing import DTypeLike

from ..options.records import OutputOptions, SampleOptions
from ..runs.read import open_run, points_of
from ..runs.write import Run, write_run
from ..storage.locations import Location
from .density import Densities, PathLike, parts_of


def write_samples(
    grid: Densities,
    target: PathLike,
    n: float | None = None,
    *,
    seed: int | None = None,
    intensity: float | None = None,
    qmc: bool = False,
    shuffle: bool = False,
    dtype: DTypeLike = "float64",
    block_rows: int | None = None,
    index: PathLike | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Run:
    """Draw the points that `sample` would, and write them from the workers to `target`.

    The same call again finishes an interrupted run, also without a seed, and does nothing to a
    finished one. Rows are grouped by place unless `shuffle` is set.

    Parameters
    ----------
    target
        A path or fsspec URL that ends in ``.zarr`` or ``.parquet``.
    overwrite
        Start afresh in place of a run that is there. Nothing but a run is ever replaced.
    storage_options
        For fsspec, to reach `target`.

    The other parameters are those of `sample`.
    """
    parts = parts_of(grid)
    given = {"n": n, "seed": seed, "intensity": intensity, "qmc": qmc, "shuffle": shuffle}
    options = SampleOptions.checked({**given, "dtype": dtype, "block_rows": block_rows})
    overwrite = OutputOptions.checked({"overwrite": overwrite}).overwrite
    return write_run(parts, options, Location.of(target, storage_options), overwrite, index)


def read_samples(target: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> da.Array:
    """Return the points of a finished Zarr or Parquet run as a lazy (n, k) Dask array.

    An unfinished run is refused, and a missing or damaged block is an error when it is computed.
    Rows are grouped by place unless the run was shuffled.
    """
    return points_of(open_run(target, storage_options))
