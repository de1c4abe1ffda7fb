"""The whole way from what a user hands over to a density."""

import os
from typing import Any

import numpy as np

from ..domains.boxes.domain import BoxSet
from ..domains.lattice.domain import Lattice
from ..errors import InputError
from ..fields.opened import Origin, OriginAxis
from ..ground.functions import Function
from ..options.convert import EveryAxis
from ..options.records import GridOptions
from ..sampling.density import Density
from ..storage.locations import Location
from ..wording import format_bytes
from .assembly.box_set import assemble_boxes
from .assembly.lattice import assemble
from .assembly.names import named_by_keys
from .conventions.registry import describe
from .description import Description
from .formats.function import FunctionReader
from .formats.registry import open_source, open_values
from .saved.box_store import are_boxes, saved_boxes
from .source import Source


def _origin_axes(names: list[str], description: Description, lattice: Lattice) -> list[OriginAxis]:
    """Return what an assembled description says of each stored axis."""
    placed = {lattice.kept[d] for d in lattice.pixel_axes}
    axes = []
    for d, (meta, given) in enumerate(zip(description.axes, description.given)):
        has_places = (
            meta.positions is not None or d in placed or given.keys() & {"coords", "extent"}
        )
        axis = OriginAxis(
            name=names[d],
            size=description.reader.shape[d],
            given=given,
            span=lattice.layout.whole[d],
            lap=description.laps[d],
            period=meta.period,
            cell_centred=meta.cell_centred,
            in_indices=not has_places,
        )
        axes.append(axis)
    return axes


def _notes_on_spooling(domain: Lattice) -> list[str]:
    if not domain.spool_bytes:
        return []
    size = format_bytes(domain.spool_bytes)
    return [f"it decodes only from the start, so {size} at a time is unpacked to scratch space"]


def settled(
    description: Description, options: GridOptions, source: object = None
) -> Density[Lattice]:
    """Return the grid that a description and some options make of `source`."""
    options = named_by_keys(description, options)
    stored_names = [meta.name for meta in description.axes]  # Assembling may change them.
    domain = assemble(description, options)
    density = Density(domain, options, [*description.notes, *_notes_on_spooling(domain)])
    density.attrs = description.attrs
    if isinstance(source, Density):  # It is a selection from another grid.
        density.index = density.index or source.index
        density.attrs = source.attrs
        if source.options:
            density.options["selected_from"] = source.options
    if isinstance(source, str | os.PathLike):
        source = Location.of(source).url
    density.origin = Origin(
        source, options, _origin_axes(stored_names, description, density.domain)
    )
    return density


def opened_boxes(found: Source, given: GridOptions) -> Density[BoxSet]:
    """Return the saved boxes whose corners were `found`."""
    saved = saved_boxes(found, given)
    # Read as bare numbers: no convention has anything to say about them.
    corners = Source.bare(found.reader)
    sources = [corners, open_values(saved.mins), open_values(saved.maxs)]
    density = Density(assemble_boxes(list(map(describe, sources)), saved.options), given)
    density.refinement = saved.refinement
    return density


def source_density(source: object, options: GridOptions) -> Density:
    """Return the grid or the boxes at a path or in an object, with all the metadata around them."""
    found = open_source(source, options)
    if are_boxes(found):
        return opened_boxes(found, options)
    return settled(describe(found), options, source)


def array_density(values: object, options: GridOptions) -> Density[Lattice]:
    """Return the grid of an array, with the metadata that it carries itself."""
    return settled(describe(open_values(values)), options, values)


def function_density(pdf: Function, options: GridOptions) -> Density[Lattice]:
    """Return the grid of a function at the coordinates in `options`."""
    coords = options.coords or []
    lines: Any = [coords.value] if isinstance(coords, EveryAxis) else coords
    if not lines or any(np.ndim(line) != 1 or len(line) < 2 for line in lines):
        raise InputError("coords must hold one 1-D array of at least two numbers for each axis.")
    shape = tuple(len(line) for line in lines)
    if options.centering == "cell" or options.quantity == "mass":  # The lines are the cells' edges.
        shape = tuple(edges - 1 for edges in shape)
    reader = FunctionReader(pdf, shape)
    density = settled(describe(Source.bare(reader)), options)
    reader.axes = density.domain.axes
    return density


def boxes_density(
    mins: object, maxs: object, corners: object, options: GridOptions
) -> Density[BoxSet]:
    """Return the boxes of three arrays."""
    described = [describe(open_values(array)) for array in (corners, mins, maxs)]
    return Density(assemble_boxes(described, options), options)
