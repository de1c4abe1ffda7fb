"""h5py's datasets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np

from ...domains.layout import Layout, Region, regular, whole
from ...domains.reader import Listing
from ...errors import import_extra
from ...storage.locations import MOUNT_ADVICE
from ..conventions.attributes import text_attribute
from ..source import Source, Variable
from .dask_arrays import LazyReader
from .files import FileReader

if TYPE_CHECKING:
    import h5py


class HDF5Reader(FileReader):
    """An h5py dataset. It cannot be pickled, so other processes open its file again."""

    def __init__(self, dataset: "h5py.Dataset") -> None:
        super().__init__(dataset.file.filename, dataset)
        self._dataset, self._name = dataset, dataset.name
        self.label += f":{dataset.name}"
        self.stored = regular(whole(self.shape), dataset.chunks) if dataset.chunks else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_dataset": None}

    def listing(self, layout: Layout) -> Listing:
        if self._dataset and self._dataset.file.mode != "r":
            self._dataset.file.flush()
        return super().listing(layout)

    def read(self, region: Region, supplied: None) -> np.ndarray:
        if self._dataset:
            return self._dataset[region]
        library = import_extra("h5py", "netcdf", "Reading HDF5")
        with self._location.reporting(f"a worker cannot read {self.label}", MOUNT_ADVICE):
            try:
                file = library.File(self.paths[0], "r", locking=False)
            except OSError:  # This process has the file open already, and the locking must match.
                file = library.File(self.paths[0], "r")
            with file:
                return file[self._name][region]


def _dimension_names(dataset: "h5py.Dataset") -> tuple[str, ...]:
    return tuple(
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in dataset.dims
    )


def _sliced(array: Any) -> LazyReader:
    chunks = getattr(array, "chunks", None)
    chunks = regular(whole(array.shape), chunks).lengths if isinstance(chunks, tuple) else "auto"
    return LazyReader(da.from_array(array, chunks=chunks, name=False))


def _neighbours(dataset: "h5py.Dataset", names: Sequence[str]) -> dict[str, Variable]:
    scales = [dim[0] if len(dim) else None for dim in dataset.dims]
    group = {
        name: Variable((name,), scale.attrs, scale)
        for name, scale in zip(names, scales)
        # NetCDF marks a dimension that has no coordinates with a scale of zeros.
        if scale is not None and "not a netCDF variable" not in text_attribute(scale.attrs, "NAME")
    }
    for attrs in [dataset.attrs, *(variable.attrs for variable in group.values())]:
        listed = (text_attribute(attrs, key) for key in ("bounds", "coordinates"))
        for name in " ".join(listed).split():
            if name not in group and name in dataset.parent:
                other = dataset.parent[name]
                group[name] = Variable(_dimension_names(other), other.attrs, other)
    return group


def open_dataset(dataset: "h5py.Dataset", variable: str | None) -> Source:
    names = _dimension_names(dataset)
    on_disk = dataset.file.driver not in ("core", "fileobj")
    return Source(
        HDF5Reader(dataset) if on_disk else _sliced(dataset),
        Variable(names, dataset.attrs, dataset),
        _neighbours(dataset, names),
        container="netcdf" if "_NCProperties" in dataset.file.attrs else "hdf5",
    )
