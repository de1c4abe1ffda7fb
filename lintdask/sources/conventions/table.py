"""The conventions, and the one way by which every source reaches them."""

from collections.abc import Callable

from ..description import Description, bare_axes
from ..saved import attribute as saved
from ..source import Source
from . import cf, geo, ome, packing

#: Each adds what it understands to the description. A later one overrules an earlier.
CONVENTIONS: tuple[Callable[[Source, Description], None], ...] = (
    packing.read,
    cf.read,
    geo.read,
    ome.read,
    saved.read,
)


def describe(source: Source) -> Description:
    """Return what the metadata of `source` means."""
    reader = source.reader
    description = Description(reader, bare_axes(source.variable.dims, len(reader.shape)))
    for read in CONVENTIONS:
        read(source, description)
    return description
