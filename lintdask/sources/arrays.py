"""Readers for values that are not in a Zarr store: in memory, in one file, or computed."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..domains.axis import Axis
from ..domains.layout import Layout, Region, region_shape, regular, whole
from ..domains.reader import Listing, Reader, digest, same_for_all
from ..errors import InputError, InputTypeError, RunError, import_extra
from ..kernels.scan import checksum_bytes
from ..locations import Location

MOUNT_ADVICE = "Every worker must see the same store at the same absolute path."


def as_array(what: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} do not form an array: {error}") from None


def file_state(path: str) -> tuple[int, int, int]:
    """Return what changes when a file is rewritten, even if its modification time is put back."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class MemoryReader(Reader):
    """A NumPy array. Each task carries its own chunks, and the reader travels without them."""

    carried = True

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.label = array.shape, array.dtype, "a NumPy array"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_array": None}

    def cargo(self, region: Region, listing: Listing | None) -> np.ndarray:
        return self._array[region]

    def read(self, region: Region, cargo: np.ndarray) -> np.ndarray:
        return cargo

    def listing(self, layout: Layout) -> Listing:
        stamps = np.empty(layout.count, np.uint64)
        for chunk in range(layout.count):
            values = self._array[layout.region(chunk)]
            stamps[chunk] = checksum_bytes(np.asarray(values))
            if np.ma.is_masked(values):
                stamps[chunk] = digest(stamps[chunk], np.ma.getmaskarray(values))
        return Listing(stamps)


class FileReader(Reader):
    """An array in one local file, which each task opens for itself."""

    indexable = True

    def __init__(self, path: str, array: Any) -> None:
        self._location = Location.of(path)
        self.paths, self.label = (self._location.url,), self._location.url
        self.shape, self.dtype = array.shape, array.dtype

    def listing(self, layout: Layout) -> Listing:
        with self._location.reporting(f"cannot read {self.label}"):
            return same_for_all(layout, file_state(self.paths[0]))


class MappedReader(FileReader):
    """A `.npy` file or another memory map. Mapping it anew for each chunk keeps memory flat."""

    def __init__(self, array: np.memmap) -> None:
        super().__init__(str(array.filename), array)
        self._offset, self._fortran = array.offset, not array.flags.c_contiguous
        self._header = self._read_header()

    def _read_header(self) -> bytes:
        with open(self.paths[0], "rb") as file:
            return file.read(min(self._offset, 4096))

    def read(self, region: Region, cargo: None) -> np.ndarray:
        with self._location.reporting(f"a worker cannot read {self.label}", MOUNT_ADVICE):
            if self._read_header() != self._header:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            order: Any = "F" if self._fortran else "C"
            mapped = np.memmap(self.paths[0], self.dtype, "r", self._offset, self.shape, order)
            return np.array(mapped[region], order="C")

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        if not self._fortran:
            return super().default_layout(region)
        return Layout(super().default_layout(region[::-1]).cuts[::-1])


class HDF5Reader(FileReader):
    """An h5py dataset. It cannot be pickled, so other processes open its file again."""

    def __init__(self, dataset: Any) -> None:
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

    def read(self, region: Region, cargo: None) -> np.ndarray:
        if self._dataset:
            return self._dataset[region]
        h5py = import_extra("h5py", "netcdf", "Reading HDF5")
        with self._location.reporting(f"a worker cannot read {self.label}", MOUNT_ADVICE):
            try:
                file = h5py.File(self.paths[0], "r", locking=False)
            except OSError:  # This process has the file open already, and the locking must match.
                file = h5py.File(self.paths[0], "r")
            with file:
                return file[self._name][region]


class FunctionReader(Reader):
    """A function of position, evaluated at a chunk's nodes a bounded number at a time."""

    _BATCH = 2**16

    def __init__(self, function: Callable[[np.ndarray], Any], shape: tuple[int, ...]) -> None:
        self._function, self.shape, self.dtype = function, shape, np.dtype(np.float64)
        #: Set once the grid's options have placed the nodes.
        self.axes: Sequence[Axis] = ()
        self.label = f"the function {getattr(function, '__name__', type(function).__name__)}"

    def listing(self, layout: Layout) -> Listing:
        return same_for_all(layout)

    def read(self, region: Region, cargo: None) -> np.ndarray:
        nodes = [axis.nodes(span.start, span.stop) for axis, span in zip(self.axes, region)]
        out = np.empty(region_shape(region))
        for begin in range(0, out.size, self._BATCH):
            flat = np.arange(begin, min(begin + self._BATCH, out.size))
            index = np.unravel_index(flat, out.shape)
            points = np.stack([line[i] for line, i in zip(nodes, index)], axis=1)
            out.reshape(-1)[begin : begin + len(flat)] = self._evaluate(points)
        return out

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        m, k = points.shape
        if m == k or m == 1:
            # A result of the right shape could then be an accident of summing the wrong axis.
            return self._evaluate(np.repeat(points, k + 1, axis=0))[:: k + 1]
        result = np.asanyarray(self._function(points))
        if result.dtype.kind not in "biuf":
            raise InputTypeError(
                f"{self.label} returned {result.dtype} values. It must return real numbers."
            )
        if result.shape not in ((m,), (m, 1)):
            raise InputError(
                f"{self.label} returned the shape {result.shape} for points of shape ({m}, {k}). "
                f"It must return one value for each row: the shape ({m},)."
            )
        return np.ma.filled(result.astype(np.float64), np.nan).reshape(m)
