"""A grid that is open already, to select from."""

from ...domains.lattice.domain import Lattice
from ...sampling.density import Density
from ..saved.attribute import ATTRIBUTE, attribute, coordinate_variables
from ..source import Neighbours, Source, Variable
from .view import Range, ViewReader


def is_grid(thing: object) -> bool:
    return isinstance(thing, Density) and isinstance(thing.domain, Lattice)


def open_grid(grid: Density[Lattice], variable: str | None) -> Source:
    """Present it as it would be saved, without reading a value."""
    lattice = grid.domain
    ranges = [
        Range(span.start, span.stop - span.start, kept=d in lattice.kept)
        for d, span in enumerate(lattice.layout.whole)
    ]
    reader = ViewReader(lattice.reader, ranges, lattice.layout)
    return Source(
        reader,
        Variable(lattice.names, {ATTRIBUTE: attribute(lattice)}, reader),
        Neighbours.of(coordinate_variables(lattice)),
        packing=lattice.rules.packing,
    )
