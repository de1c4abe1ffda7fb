"""A field's source and options, while they are being fitted to a grid."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ...options.records import GridOptions
from ..assembly.names import AxisFinder, named_by_keys
from ..assembly.placing import choose_placing
from ..assembly.selection import by_index
from ..assembly.stored_axis import StoredAxis
from ..description import AxisMetadata, Description
from ..formats.view import Range, ViewReader
from ..source import Variable
from .frame import GridAxis, placed_metadata

#: The options that may be lists, whose meaning would shift if a further axis were selected away.
_LISTED = ("coords", "extent", "periodic", "measure", "chunks")
_SELECTING = ("isel", "sel")


def _by_position(finder: AxisFinder, option: str, entries: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a selection with positions for its keys, as the axes may yet be renamed."""
    found = {}
    for key, value in entries.items():
        with suppress(
            InputError
        ):  # It may be a placement's coordinate. If not, assembling says so.
            key = finder.find(option, key)
        found[key] = value
    return found


class Draft:
    """All is by the position of the stored axes. It changes the description that it is given."""

    def __init__(self, description: Description, own: GridOptions) -> None:
        self.description = description
        own = named_by_keys(description, own)
        self.own = own

        # Its own placing is tried on a copy, since assembling will apply it again.
        copies = [replace(meta, reasons=list(meta.reasons)) for meta in description.axes]
        placing = choose_placing(replace(description, axes=copies), own)
        #: What its source and its own options say of each axis.
        self.metas = copies
        self.placed = set(placing.axes if placing else ())

        finder = AxisFinder(copies, description.reader.shape)
        if own.dims is not None and len(own.dims) == len(copies):
            self._rename(finder.spread("dims", own.dims))
        selections = [_by_position(finder, name, getattr(own, name) or {}) for name in _SELECTING]
        single = {d for each in selections for d in each if not isinstance(each[d], slice)}
        finder.remaining = [d for d in finder.remaining if d not in single]
        #: The axes that its own options leave.
        self.remaining = finder.remaining
        self._rename(finder.spread("dims", own.dims))

        #: The user's options for single axes, and those that the fitting adds.
        self.by_axis: dict[str, dict[Any, Any]] = {
            name: dict(finder.spread(name, getattr(own, name))) for name in _LISTED
        }
        self.by_axis |= zip(_SELECTING, selections)
        #: The grid's axis that each stands for, where that is known.
        self.partners: dict[int, GridAxis] = {}
        #: The axes that will be given the grid's own coordinates.
        self.borrowed: set[int] = set()
        #: In words: what has placed its axes, and where it has been selected.
        self.placed_by: list[str] = []
        self.selected: list[str] = []

    def _rename(self, names: dict[int, str]) -> None:
        for d, name in names.items():
            self.metas[d].name = name

    def is_spoken_for(self, d: int) -> bool:
        """Return whether something is selected on an axis."""
        return any(d in self.by_axis[name] for name in _SELECTING)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.description.reader.shape

    def is_named(self, d: int) -> bool:
        return not self.metas[d].name.startswith("dim_")

    def has_own_coordinates(self, d: int) -> bool:
        """Return whether the user has given an axis coordinates."""
        return d in self.by_axis["coords"] or d in self.by_axis["extent"]

    def has_places(self, d: int) -> bool:
        """Return whether an axis has coordinates or labels, or is placed."""
        meta = self.metas[d]
        stored = meta.positions is not None or meta.labels is not None
        return stored or d in self.placed or self.has_own_coordinates(d)

    def stored_axis(self, d: int) -> StoredAxis:
        """Return an axis with its coordinates, to look values up in."""
        meta = replace(self.metas[d], reasons=[])
        coords = self.by_axis["coords"].get(d)
        return StoredAxis(meta, self.shape[d], coords, self.by_axis["extent"].get(d))

    def forget_places(self, d: int) -> None:
        """Leave an axis nothing but its name."""
        description = self.description
        placing = description.placing
        if placing is not None and d in placing.axes:
            description.placing = None
        elif placing is not None:
            placing.metadata.pop(d, None)
        self.placed.discard(d)
        description.axes[d] = AxisMetadata(description.axes[d].name)
        self.metas[d] = AxisMetadata(self.metas[d].name)
        description.caveats = [each for each in description.caveats if d not in each.axes]

    def keep_single_pixels(self) -> None:
        """Keep the axis of a map that is one pixel wide, which would else hold all along it."""
        for d in self.remaining:
            meta = self.description.axes[d]
            line = meta.positions
            if self.shape[d] > 1 or not meta.direction or not meta.cell_centred:
                continue
            if isinstance(line, EvenSpacing):
                meta.positions = Variable(None, {}, line[:])
                ends = line.start + line.step * np.array([[-0.5, 0.5]])
                meta.bounds = Variable(None, {}, ends)
            meta.single_cell = meta.bounds is not None

    def cut(self, d: int, taken: Range) -> None:
        """Keep only a part of an axis that has no places."""
        ranges = [Range(0, size) for size in self.shape]
        if taken != ranges[d]:
            ranges[d] = taken
            self.description.reader = ViewReader(self.description.reader, ranges)

    def apply_own_range(self, d: int) -> None:
        """Cut an axis without places as the user asks, so that its length can be compared."""
        if d in self.by_axis["sel"]:
            raise InputError(
                f"{self.metas[d].name} has no coordinates to select by. Select on it with isel."
            )
        if d in self.by_axis["isel"]:
            span = by_index(self.stored_axis(d), self.by_axis["isel"].pop(d)).span
            self.cut(d, Range(span.start, span.stop - span.start))

    def select(self, d: int, index: int, words: str) -> None:
        self.by_axis["isel"][d] = index
        self.remaining.remove(d)
        self.selected.append(words)

    def options(self) -> GridOptions:
        """Return those to assemble it with."""
        by_axis: dict[str, Any] = {name: found or None for name, found in self.by_axis.items()}
        for name in ("coords", "extent"):
            found = self.by_axis[name]
            if len(found) == len(self.shape):  # A list also replaces an object's own bins.
                by_axis[name] = [found[d] for d in range(len(self.shape))]
            elif found and self.placed:  # Only by name are they known to leave a placing alone.
                names = [meta.name for meta in placed_metadata(self.description)]
                by_axis[name] = {names[d]: value for d, value in found.items()}
        return replace(self.own, dims=[meta.name for meta in self.metas], **by_axis)
