"""h5py's datasets, groups and files."""

import math
import posixpath
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...errors import import_extra
from ...ground.layout import Layout, Region, regular, whole
from ...ground.reader import Listing
from ...runtime.arrays import lazily
from ...storage.files import open_binary
from ...storage.locations import Location
from ..conventions.attributes import text_attribute
from ..conventions.variables import choose_variable
from ..source import Group, Neighbours, Source, Variable
from .dask_arrays import LazyReader
from .files import FileReader

if TYPE_CHECKING:
    import h5py

#: Only the NetCDF libraries write attributes whose names begin with these.
_NETCDF_MARKS = ("_NCProperties", "_Netcdf4", "_nc3_strict")
#: How many of a file's objects are listed as the arrays of its other groups.
_MOST_VISITED = 1000


def _opened(location: Location, size: int | None = None) -> "h5py.File":
    """Open a file to read, if possible without locking it."""
    library = import_extra("h5py", "netcdf", "Reading HDF5")
    if not location.local:
        return library.File(open_binary(location, size), "r")
    try:
        return library.File(location.url, "r", locking=False)
    except OSError:  # This process has the file open already, and the locking must match.
        return library.File(location.url, "r")


class HDF5Reader(FileReader):
    """An h5py dataset. It cannot be pickled, so other processes open its file again."""

    serial = True  # h5py holds one lock for all its calls.

    def __init__(self, dataset: "h5py.Dataset", location: Location) -> None:
        super().__init__(location, dataset.shape, dataset.dtype, dataset.name)
        self._dataset = dataset if location.local else None
        self._name = dataset.name
        self.stored = regular(whole(self.shape), dataset.chunks) if dataset.chunks else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_dataset": None}

    def listing(self, layout: Layout) -> Listing | None:
        # What the user has written must reach the file, to show in its state and to the workers.
        if self._dataset and self._dataset.file.mode != "r":
            self._dataset.file.flush()
        return super().listing(layout)

    def window(self, region: Region) -> np.ndarray:
        if self._dataset:  # A dataset is also false once its file is closed.
            return self._dataset[region]
        with _opened(self.location, self.file_size) as file:
            return file[self._name][region]


def _sliced(array: Any) -> LazyReader:
    """Return a reader that slices a dataset through Dask, for one with no file to open again."""
    chunks = getattr(array, "chunks", None)
    chunks = regular(whole(array.shape), chunks).lengths if isinstance(chunks, tuple) else "auto"
    return LazyReader(lazily(array, chunks))


def _is_netcdf(file: "h5py.File", dataset: "h5py.Dataset | None") -> bool:
    """Return whether a file, its dataset or that dataset's scales were written as NetCDF."""
    names = list(file.attrs)
    if dataset is not None:
        names += dataset.attrs
        for dim in dataset.dims:
            if len(dim):
                names += dim[0].attrs
    return any(name.startswith(_NETCDF_MARKS) for name in names)


def _is_never_filled(dataset: "h5py.Dataset") -> bool:
    """Return whether HDF5 was told to give no fill value to a dataset's unwritten parts."""
    import h5py

    return bool(dataset.id.get_create_plist().get_fill_time() == h5py.h5d.FILL_TIME_NEVER)


def container_of(
    file: "h5py.File", dataset: "h5py.Dataset | None"
) -> tuple[Literal["netcdf", "hdf5"], float | None]:
    """Return whether a dataset is NetCDF's or plain HDF5's, and its `Source.fill`."""
    if _is_netcdf(file, dataset):
        if dataset is not None and _is_never_filled(dataset):
            return "netcdf", math.nan
        return "netcdf", None
    if dataset is None or dataset.dtype.kind not in "iuf":
        return "hdf5", None
    # Zero is what HDF5 gives when no fill value was set.
    return "hdf5", dataset.fillvalue.item() or None


def _short_name(node: "h5py.Dataset") -> str:
    return str(node.name).rpartition("/")[2]


def _variable(dataset: "h5py.Dataset") -> Variable:
    """Return a dataset as a variable. A dimension is named by its label, or else by its scale."""
    is_coordinate = dataset.is_scale and dataset.ndim == 1
    dims = []
    for dim in dataset.dims:
        if dim.label:
            dims.append(dim.label)
        elif len(dim):
            dims.append(_short_name(dim[0]))
        elif is_coordinate:  # A scale cannot have a scale attached, not even itself.
            dims.append(_short_name(dataset))
        else:
            dims.append("")
    return Variable(tuple(dims), dataset.attrs, dataset)


def _is_variable(node: Any) -> bool:
    """Return whether a node is a dataset that holds values of its own."""
    if not hasattr(node, "dims"):
        return False
    # NetCDF marks a dimension that has no coordinates with a scale of zeros.
    return "not a netCDF variable" not in text_attribute(node.attrs, "NAME")


def _look_up(group: "h5py.Group", path: str) -> Variable | None:
    node = group.get(path)
    return _variable(node) if _is_variable(node) else None


def _groups_above(dataset: "h5py.Dataset") -> list["h5py.Group"]:
    """Return the groups above a dataset, the nearest first."""
    groups = [dataset.parent]
    while groups[-1].name != "/":
        groups.append(groups[-1].parent)
    return groups


def _neighbours(
    dataset: "h5py.Dataset", dims: tuple[str, ...], groups: list["h5py.Group"]
) -> Neighbours:
    """Return the arrays around a dataset. Its scales come first, wherever in the file they lie."""
    scales = {
        name: Variable((name,), dim[0].attrs, dim[0])
        for name, dim in zip(dims, dataset.dims)
        if len(dim) and _is_variable(dim[0])
    }
    parent, *further = groups

    def nearest(path: str) -> Variable | None:
        return scales.get(path) or _look_up(parent, path)

    def elsewhere() -> list[str]:
        paths: list[str] = []

        def note(path: str) -> bool | None:
            paths.append(f"/{path}")
            return True if len(paths) >= _MOST_VISITED else None  # All but None end the visit.

        dataset.file.visit(note)
        return [path for path in paths if posixpath.dirname(path) != parent.name]

    above = [partial(_look_up, group) for group in further]
    return Neighbours([nearest, *above], parent.keys, elsewhere)


def open_dataset(
    dataset: "h5py.Dataset", variable: str | None, location: Location | None = None
) -> Source:
    """Open a dataset. `location` says where its file is, if h5py reads that by a file object."""
    own = _variable(dataset)
    groups = _groups_above(dataset)
    neighbours = _neighbours(dataset, own.dims or (), groups)
    container, fill = container_of(dataset.file, dataset)
    # With these two drivers the file is in memory or behind an object, whatever its name says.
    if dataset.file.driver not in ("core", "fileobj"):
        location = Location.of(dataset.file.filename)
    return Source(
        HDF5Reader(dataset, location) if location else _sliced(dataset),
        own,
        neighbours,
        [Group(group.attrs, dataset.name.removeprefix(group.name).strip("/")) for group in groups],
        container,
        fill,
    )


def open_group(
    group: "h5py.Group", variable: str | None, location: Location | None = None
) -> Source:
    """Open one dataset in or below a group."""
    found: dict[str, Variable] = {}

    def note(name: str, node: Any) -> None:
        if _is_variable(node):
            found[name] = _variable(node)

    group.visititems(note)
    # The visit leaves out soft and external links, which the user may still name.
    if variable is not None and _is_variable(group.get(variable)):
        return open_dataset(group[variable], None, location)
    where = f"{location or group.file.filename}:{group.name}".removesuffix(":/")
    return open_dataset(group[choose_variable(found, variable, where)], None, location)


def open_file(location: Location, variable: str | None) -> Source:
    return open_group(_opened(location), variable, location)
