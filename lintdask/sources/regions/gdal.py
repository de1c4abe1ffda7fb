"""Reading a layer with pyogrio.

GDAL is given only local files under names of ours, whose first bytes have been checked. It would
take a `!` in a user's path for an archive, and would fetch a URL without the storage options.
"""

import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...errors import InputError, import_extra
from .features import Features, system_in
from .files import REFETCH, File
from .geometries import Builder

#: How much of a file's start is enough to tell its kind and its length.
_HEADER_BYTES = 100


def damaged(label: str, reason: object) -> InputError:
    return InputError(f"{label} is truncated or damaged: {str(reason).rstrip('.')}. {REFETCH}")


def header_of(path: Path, label: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEADER_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {label}: {error.strerror}.") from None


def require_size(path: Path, size: int, label: str) -> None:
    """Refuse a file that is shorter than its header says."""
    actual = path.stat().st_size
    if actual < size:
        raise damaged(label, f"it has {actual:,} bytes, but should have {size:,}")


def staged(file: File, kind: str, suffix: str, magic: bytes, stack: ExitStack) -> Path:
    """Return a local path to a file of some `kind`, which lasts as long as the `stack`."""
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="lintdask-"))
    path = Path(folder, f"region{suffix}")
    if not file.place_at(path):
        raise file.absence(kind)
    header = header_of(path, file.label)
    if not header.startswith(magic):
        found = f"it begins with {header[:16]!r}" if header else "it is empty"
        raise InputError(f"{file.label} is not a {kind}: {found}. {REFETCH}")
    return path


def read_layer(path: Path, label: str, **options: Any) -> Features:
    """Return the features of a staged file. pyogrio makes curves into straight edges."""
    pyogrio = import_extra("pyogrio", "shapes", f"Reading {label}")
    faults = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, ValueError)
    with warnings.catch_warnings():
        # They tell of dropped measures and unclosed rings, in a file that the user never named.
        warnings.simplefilter("ignore")
        try:
            expected = pyogrio.read_info(path, **options)["features"]
            about, _, stored, _ = pyogrio.raw.read(path, columns=[], force_2d=True, **options)
        except faults as error:
            raise damaged(label, str(error).replace(str(path), label)) from None
        except IndexError:  # pyogrio takes the first layer without looking whether there is one.
            raise damaged(label, "it has no layer") from None
    # A Shapefile counts its deleted records too, and has had its lengths checked.
    if len(stored) < expected and path.suffix != ".shp":
        raise damaged(label, f"only {len(stored):,} of its {expected:,} features can be read")

    builder = Builder(label)
    geometries = builder.from_wkb(stored)
    crs = system_in(about["crs"], label) if about["crs"] else None
    return Features(geometries, label, crs, crs is None, unclosed=frozenset(builder.unclosed))


def read_flatgeobuf(file: File) -> Features:
    with ExitStack() as stack:
        return read_layer(staged(file, "FlatGeobuf file", ".fgb", b"fgb", stack), file.label)
