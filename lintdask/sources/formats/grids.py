"""A grid that is open already, to select from."""

from ...domains.lattice.domain import Lattice
from ...domains.lattice.saved import ATTRIBUTE
from ...sampling.density import Density
from ..source import Neighbours, Source, Variable
from .view import Range, ViewReader


def is_grid(thing: object) -> bool:
    """Return whether something has rows and columns to select from."""
    return isinstance(thing, Density) and isinstance(thing.domain, Lattice)


def open_grid(grid: Density[Lattice], variable: str | None) -> Source:
    """Present it as it would be saved, without reading a value."""
    lattice = grid.domain
    ranges = [
        Range(span.start, span.stop - span.start, kept=d in lattice.kept)
        for d, span in enumerate(lattice.layout.whole)
    ]
    reader = ViewReader(lattice.reader, ranges, lattice.layout)
    variables = {name: Variable(*each) for name, each in lattice.saved_variables().items()}
    return Source(
        reader,
        Variable(lattice.names, {ATTRIBUTE: lattice.saved_attribute()}, reader),
        Neighbours.of(variables),
        packing=lattice.rules.packing,
    )
