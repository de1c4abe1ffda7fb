"""A finished run as one CSV, NumPy or HDF5 file, written a block at a time."""

import csv
import io
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError, NotFoundError, TargetError, import_extra
from ..fields.entries import Heading
from ..progress import stage
from ..runtime.rows import Rows
from ..storage.folder import PARTIAL
from ..storage.locations import Location, overlap
from .container import apart, attributes_of, safe_keys
from .containers import EXPORTED
from .read import checksums_of
from .record import Record
from .stored import StoredRun

#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _missing(heading: Heading, values: np.ndarray) -> np.ndarray:
    if "_FillValue" in heading.attrs:
        return values == heading.attrs["_FillValue"]
    return np.isnan(values)


def _csv_header(names: list[str]) -> bytes:
    """Return the first line. A spreadsheet must take each name as text."""
    names = [f"'{name}" if name.lstrip(" ").startswith(_FORMULA) else name for name in names]
    # Some spreadsheets split at a semicolon or a tab, after which a formula could begin.
    may_split = any(sign in name for name in names for sign in ";\t")
    text = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if may_split else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerow(names)
    return text.getvalue().encode()


def _csv_by_arrow(file: BinaryIO, arrays: list[np.ndarray], missing: list[np.ndarray]) -> None:
    import pyarrow.csv

    columns = [pyarrow.array(values, mask=mask) for values, mask in zip(arrays, missing)]
    table = pyarrow.table({str(i): column for i, column in enumerate(columns)})
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def _csv_by_pandas(file: BinaryIO, arrays: list[np.ndarray], missing: list[np.ndarray]) -> None:
    import pandas as pd

    columns = [
        pd.arrays.IntegerArray(values, mask) if values.dtype.kind in "iu" else values
        for values, mask in zip(arrays, missing)
    ]
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.to_csv(file, header=False, index=False, lineterminator="\n")


def _csv(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    # Arrow is much faster than pandas. Both write the shortest text that reads back exactly.
    write = _csv_by_arrow if find_spec("pyarrow") else _csv_by_pandas
    with open(path, "wb") as file:
        file.write(_csv_header([heading.name for heading in record.headings]))
        for rows in blocks:
            arrays = apart(rows)
            write(file, arrays, list(map(_missing, record.headings, arrays)))


def _npy(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    """Write an (n, k) array; or with further columns, n records."""
    k = len(record.columns)
    only_points = len(record.headings) == k
    fields = [(heading.name, heading.dtype) for heading in record.headings]
    dtype = np.dtype(record.dtype if only_points else fields)
    shape = (record.n, k) if only_points else (record.n,)
    # NumPy chooses the version of the header by the names. The mapping itself is never touched.
    offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
    with open(path, "r+b") as file:
        file.seek(offset)
        for rows in blocks:
            data = rows[0] if only_points else np.rec.fromarrays(apart(rows), dtype=dtype)
            file.write(np.ascontiguousarray(data).reshape(-1).view(np.uint8).data)


def _hdf5(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    """Write a dataset for each column."""
    h5py = import_extra("h5py", "netcdf", "Writing HDF5")
    keys = safe_keys([heading.name for heading in record.headings])
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs["lintdask"] = record.as_json().decode()
        datasets = []
        for key, heading in zip(keys, record.headings):
            datasets.append(file.create_dataset(key, (record.n,), heading.dtype))
            datasets[-1].attrs.update(attributes_of(key, heading))
        for block, rows in enumerate(blocks):
            span = record.in_blocks.span(block)
            for dataset, values in zip(datasets, apart(rows)):
                dataset[span.start : span.stop] = values


def _blocks(run: StoredRun, checksums: list[int], advance: Callable[[int], None]) -> Iterator[Rows]:
    """Yield each block, while the next one is read."""
    with ThreadPoolExecutor(1) as pool:
        coming = (pool.submit(run.read_block, *each) for each in enumerate(checksums))
        reading = next(coming, None)
        while reading is not None:
            rows = reading.result()
            reading = next(coming, None)
            yield rows
            advance(len(rows[0]))


def _require_writable(run: StoredRun, target: Location, overwrite: bool) -> None:
    path = target.url
    if target.suffix not in EXPORTED or not target.local:
        raise InputError(f"cannot export to {target}. Give a local .csv, .npy or .h5 file.")
    folder = os.path.dirname(path)
    if not os.path.isdir(folder):
        raise NotFoundError(f"there is no folder {folder} for the file. Create it first.")
    if overlap(path, str(run.folder)):
        raise TargetError(f"{target} lies inside the run. Put it beside {run.folder}.")
    if os.path.isdir(path):
        raise TargetError(f"{target} exists already. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise TargetError(f"{target} exists already. Choose another name, or pass --overwrite.")


def export_run(run: StoredRun, target: Location, overwrite: bool) -> None:
    """Write the file under another name, so that it appears only when it is whole."""
    _require_writable(run, target, overwrite)
    write = {".csv": _csv, ".npy": _npy}.get(target.suffix, _hdf5)
    checksums = checksums_of(run)
    path = target.url
    partial = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with (
            target.reporting(f"cannot write {target}"),
            stage("export", run.record.n, "points") as advance,
        ):
            write(partial, run.record, _blocks(run, checksums, advance))
            with open(partial, "rb") as file:
                os.fsync(file.fileno())
            os.replace(partial, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)
