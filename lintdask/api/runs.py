"""Writing points to disk, and reading them back."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import DTypeLike

from ..options.records import OutputOptions
from ..runs.read import dataset_of, open_run, points_of
from ..runs.write import Run, write_run
from ..runtime.arrays import DaskArray
from ..storage.locations import Location
from .density import Counts, Densities, Fields, PathLike, Seed, request_of

if TYPE_CHECKING:
    import xarray as xr


def write_samples(
    grid: Densities,
    target: PathLike,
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
    fields: Fields | None = None,
    include: Sequence[str] | None = None,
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

    The other parameters are those of `sample` and `sample_dataset`. For Parquet, `include` may
    also hold ``"geometry"``, which makes the run GeoParquet.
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
        fields=fields,
        include=include,
    )
    overwrite = OutputOptions.checked({"overwrite": overwrite}).overwrite
    return write_run(request, Location.of(target, storage_options), overwrite)


def read_samples(
    target: PathLike, *, storage_options: Mapping[str, Any] | None = None
) -> DaskArray:
    """Return the points of a finished Zarr or Parquet run as a lazy (n, k) Dask array.

    An unfinished run is refused, and a missing or damaged block is an error when it is computed.
    Rows are grouped by place unless the run was shuffled.
    """
    return points_of(open_run(target, storage_options))


def read_dataset(
    target: PathLike, *, storage_options: Mapping[str, Any] | None = None
) -> "xr.Dataset":
    """Return a finished run with all its columns, as `sample_dataset` would have.

    Blocks are checked as by `read_samples`. A GeoParquet run's geometry is left out.
    """
    return dataset_of(open_run(target, storage_options))
