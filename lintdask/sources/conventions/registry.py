"""The conventions, and the one way by which every source reaches them."""

from collections.abc import Callable

from ...errors import InputError
from ..description import Caveat, Description, bare_axes
from ..saved import attribute as saved
from ..source import Source
from . import (
    cell_values,
    cf,
    curvilinear,
    fits,
    geo,
    healpix,
    meshes,
    ome,
    openpmd,
    packing,
    spacing,
    unplaced,
)

#: Each adds what it understands to the description. A later one sees and overrules an earlier.
#: The name is what an error calls the metadata.
CONVENTIONS: tuple[tuple[str, Callable[[Source, Description], None]], ...] = (
    ("packing", packing.read),
    ("CF", cf.read),
    ("raster", geo.read),
    ("CF", curvilinear.read),
    ("raster", geo.require_transform),
    ("mesh", meshes.read),
    ("HEALPix", healpix.read),
    ("FITS", fits.read),
    ("OME-Zarr", ome.read),
    ("openPMD", openpmd.read),
    ("spacing", spacing.read),
    ("CF", cell_values.read),
    ("saved grid's", saved.read),
    ("CF", unplaced.read),
)


def _is_stored_whole(source: Source) -> bool:
    """Return whether the stored numbers are whole, and no library has scaled them since."""
    if source.reader.dtype.kind in "biu":
        return True
    stored = source.variable.stored_type
    if stored is None or source.decoding is None or stored.kind not in "iu":
        return False
    applied = source.decoding.attrs
    return bool(applied.get("scale_factor", 1) == 1 and applied.get("add_offset", 0) == 0)


def describe(source: Source) -> Description:
    """Return what the metadata of `source` means."""
    reader = source.reader
    description = Description(reader, bare_axes(source.variable.dims, len(reader.shape)))
    description.defaults = source.defaults
    description.own_axes = source.own_axes
    description.caveats += [Caveat(text, unless=["coords"]) for text in source.warnings]
    for d, warning in source.axis_warnings.items():
        description.caveats.append(Caveat(warning, [d], ["coords"], bears_on_sel=True))
    for name in ("units", "calendar", "long_name", "standard_name"):
        text = source.variable.attrs.get(name)
        if isinstance(text, str) and text:
            description.attrs[name] = text

    for name, read in CONVENTIONS:
        try:
            read(source, description)
        except InputError as error:
            raise InputError(f"{reader.label}: {error}") from None
        # An attribute can hold anything, and no convention checks every type and shape.
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise InputError(
                f"the {name} metadata of {reader.label} is malformed ({type(error).__name__}: "
                f"{error}). Correct it, or pass the bare values to Grid."
            ) from error
    description.stored_whole = _is_stored_whole(source) and not description.packing.rescales
    return description
