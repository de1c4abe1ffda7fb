"""The containers of runs, and which of them a target's name asks for."""

import re

from ..errors import InputError
from ..storage.locations import Location
from .container import Format
from .parquet_container import ParquetFormat
from .zarr_container import ZarrFormat

FORMATS: dict[str, Format] = {each.name: each for each in (ZarrFormat(), ParquetFormat())}
#: The single files that a finished run can be exported to.
EXPORTED = (".csv", ".npy", ".h5", ".hdf5")


def format_for(target: Location) -> Format:
    """Return the format that a new run's name asks for: Zarr, unless it says otherwise."""
    if target.suffix in (".parquet", ".pq"):
        return FORMATS["parquet"]
    names_a_format = re.fullmatch(r"\.[a-z][a-z\d]*", target.suffix)  # Unlike that of "run-1.5".
    if names_a_format and target.suffix != ".zarr":
        message = (
            f"lintdask cannot write {target.suffix} files as it draws. End the target {target} in "
            ".zarr or .parquet."
        )
        if target.suffix in EXPORTED:
            message += f" Then `lintdask export RUN {target.name}` makes one file of it."
        raise InputError(message)
    return FORMATS["zarr"]
