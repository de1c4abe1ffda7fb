"""The whole way from what a user hands over to a density."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..domains.boxes.domain import BoxSet
from ..domains.lattice.domain import Lattice
from ..errors import InputError
from ..options.convert import EveryAxis
from ..options.records import GridOptions
from ..sampling.density import Density, Origin
from ..storage.locations import Location
from .assembly.box_set import assemble_boxes
from .assembly.lattice import assemble
from .assembly.names import named_by_keys
from .conventions.registry import describe
from .description import Description
from .formats.function import FunctionReader
from .formats.registry import open_source, open_values
from .saved.box_store import are_boxes, saved_boxes
from .source import Source


def settled(
    description: Description, options: GridOptions, source: object = None
) -> Density[Lattice]:
    options = named_by_keys(description, options)
    stored = list(zip((meta.name for meta in description.axes), description.reader.shape))
    density = Density(assemble(description, options), options, description.notes)
    density.attrs = description.attrs
    if isinstance(source, Density):
        density.index, density.attrs = density.index or source.index, source.attrs
        density.options |= {"selected_from": source.options} if source.options else {}
    if isinstance(source, str | os.PathLike):
        source = Location.of(source).url
    density.origin = Origin(source, options, [(*a, b) for a, b in zip(stored, description.given)])
    return density


def opened_boxes(found: Source, given: GridOptions) -> Density[BoxSet]:
    ends, options, refinement = saved_boxes(found, given)
    # Read as bare numbers: no convention has anything to say about them.
    corners = Source.bare(found.reader)
    described = [describe(each) for each in (corners, *map(open_values, ends))]
    density = Density(assemble_boxes(described, options), given)
    density.refinement = refinement
    return density


def source_density(source: object, options: GridOptions) -> Density:
    """Return the grid or the boxes at a path or in an object, with all the metadata around them."""
    if are_boxes(found := open_source(source, options)):
        return opened_boxes(found, options)
    return settled(describe(found), options, source)


def array_density(values: object, options: GridOptions) -> Density[Lattice]:
    """Return the grid of an array, with the metadata that it carries itself."""
    return settled(describe(open_values(values)), options, values)


def function_density(pdf: Callable[[np.ndarray], object], options: GridOptions) -> Density[Lattice]:
    """Return the grid of a function at the coordinates in `options`."""
    coords = options.coords or []
    lines: Any = [coords.value] if isinstance(coords, EveryAxis) else coords
    if not lines or any(np.ndim(line) != 1 or len(line) < 2 for line in lines):
        raise InputError("coords must hold one 1-D array of at least two numbers for each axis.")
    cells = options.centering == "cell" or options.quantity == "mass"
    reader = FunctionReader(pdf, tuple(len(line) - cells for line in lines))
    density = settled(describe(Source.bare(reader)), options)
    reader.axes = density.domain.axes
    return density


def boxes_density(
    mins: object, maxs: object, corners: object, options: GridOptions
) -> Density[BoxSet]:
    described = [describe(open_values(array)) for array in (corners, mins, maxs)]
    return Density(assemble_boxes(described, options), options)
