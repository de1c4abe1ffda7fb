"""h5py's datasets, groups and files."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import dask.array as da
import numpy as np

from ...errors import import_extra
from ...ground.layout import Layout, Region, regular, whole
from ...ground.reader import Listing
from ...storage.files import open_binary
from ...storage.locations import Location
from ..conventions.attributes import text_attribute
from ..conventions.variables import choose_variable
from ..source import Group, Neighbours, Source, Variable
from .dask_arrays import LazyReader
from .files import FileReader

if TYPE_CHECKING:
    import h5py


def _opened(location: Location, size: int | None = None) -> "h5py.File":
    library = import_extra("h5py", "netcdf", "Reading HDF5")
    if not location.local:
        return library.File(open_binary(location, size), "r")
    try:
        return library.File(location.url, "r", locking=False)
    except OSError:  # This process has the file open already, and the locking must match.
        return library.File(location.url, "r")


class HDF5Reader(FileReader):
    """An h5py dataset. It cannot be pickled, so other processes open its file again."""

    serial = True

    def __init__(self, dataset: "h5py.Dataset", location: Location) -> None:
        super().__init__(location, dataset.shape, dataset.dtype, dataset.name)
        self._dataset, self._name = dataset if location.local else None, dataset.name
        self.stored = regular(whole(self.shape), dataset.chunks) if dataset.chunks else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_dataset": None}

    def listing(self, layout: Layout) -> Listing | None:
        if self._dataset and self._dataset.file.mode != "r":
            self._dataset.file.flush()
        return super().listing(layout)

    def window(self, region: Region) -> np.ndarray:
        if self._dataset:
            return self._dataset[region]
        with _opened(self.location, self.file_size) as file:
            return file[self._name][region]


def _sliced(array: Any) -> LazyReader:
    chunks = getattr(array, "chunks", None)
    chunks = regular(whole(array.shape), chunks).lengths if isinstance(chunks, tuple) else "auto"
    return LazyReader(da.from_array(array, chunks=chunks, name=False))


def container_of(
    file: "h5py.File", dataset: "h5py.Dataset | None"
) -> tuple[Literal["netcdf", "hdf5"], float | None]:
    """Return whether a dataset is NetCDF's or plain HDF5's, and the fill value of a plain one."""
    marks = [*file.attrs, *(dataset.attrs if dataset is not None else ())]
    scales = [dim[0] for dim in (dataset.dims if dataset is not None else ()) if len(dim)]
    marks += [name for scale in scales for name in scale.attrs]
    if any(name.startswith(("_NCProperties", "_Netcdf4", "_nc3_strict")) for name in marks):
        import h5py

        never = (
            dataset is not None
            and dataset.id.get_create_plist().get_fill_time() == h5py.h5d.FILL_TIME_NEVER
        )
        return "netcdf", math.nan if never else None
    real = dataset is not None and dataset.dtype.kind in "iuf"
    return "hdf5", (dataset.fillvalue.item() or None) if dataset is not None and real else None


def _short_name(node: "h5py.Dataset") -> str:
    return str(node.name).rpartition("/")[2]


def _variable(dataset: "h5py.Dataset") -> Variable:
    own = _short_name(dataset) if dataset.is_scale and dataset.ndim == 1 else ""
    dims = tuple(dim.label or (_short_name(dim[0]) if len(dim) else own) for dim in dataset.dims)
    return Variable(dims, dataset.attrs, dataset)


def _is_variable(node: Any) -> bool:
    """NetCDF marks a dimension that has no coordinates with a scale of zeros."""
    return hasattr(node, "dims") and "not a netCDF variable" not in text_attribute(
        node.attrs, "NAME"
    )


def _look_up(group: "h5py.Group", path: str) -> Variable | None:
    return _variable(node) if _is_variable(node := group.get(path)) else None


def open_dataset(
    dataset: "h5py.Dataset", variable: str | None, location: Location | None = None
) -> Source:
    own, groups = _variable(dataset), [dataset.parent]
    while groups[-1].name != "/":
        groups.append(groups[-1].parent)
    scales = {
        name: Variable((name,), dim[0].attrs, dim[0])
        for name, dim in zip(own.dims or (), dataset.dims)
        if len(dim) and _is_variable(dim[0])
    }
    scopes = [partial(_look_up, group) for group in groups]
    nearest = scopes[0]
    container, fill = container_of(dataset.file, dataset)
    if dataset.file.driver not in ("core", "fileobj"):
        location = Location.of(dataset.file.filename)
    return Source(
        HDF5Reader(dataset, location) if location else _sliced(dataset),
        own,
        Neighbours([lambda path: scales.get(path) or nearest(path), *scopes[1:]], groups[0].keys),
        [Group(g.attrs, dataset.name.removeprefix(g.name).strip("/")) for g in groups],
        container,
        fill,
    )


def open_group(
    group: "h5py.Group", variable: str | None, location: Location | None = None
) -> Source:
    """Open one dataset in or below a group."""
    found: dict[str, Variable] = {}
    group.visititems(
        lambda name, node: found.update({name: _variable(node)} if _is_variable(node) else {})
    )
    if variable is not None and _is_variable(group.get(variable)):
        return open_dataset(group[variable], None, location)
    where = f"{location or group.file.filename}:{group.name}".removesuffix(":/")
    return open_dataset(group[choose_variable(found, variable, where)], None, location)


def open_file(location: Location, variable: str | None) -> Source:
    return open_group(_opened(location), variable, location)
