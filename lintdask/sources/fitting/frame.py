"""The axes of a grid as a field meets them: those that it has, and those that it has had.

A grid is a selection from a stored array, or from another grid that is one. Each of those arrays is
a *stage*. Stage 0 is the grid itself, stage 1 what it was selected from, and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...domains.lattice.domain import Lattice
from ...fields.matching import Space
from ...fields.opened import Opened, Origin, OriginAxis
from ..assembly.stored_axis import StoredAxis
from ..conventions.registry import describe
from ..description import AxisMetadata, Description
from ..formats.registry import open_source
from ..formats.view import Range


class _Stage:
    """An array that a grid was opened from. Its metadata is read again only if it is needed."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin

    @cached_property
    def description(self) -> Description | None:
        source, options, axes = self.origin
        if source is None:  # The values come from a function.
            return None
        found = describe(open_source(source, options))
        return found if len(found.axes) == len(axes) else None


def placed_metadata(description: Description) -> list[AxisMetadata]:
    """Return the metadata of each axis, which a source's own placing may replace."""
    replaced = description.placing.metadata if description.placing else {}
    return [replaced.get(d, meta) for d, meta in enumerate(description.axes)]


@dataclass(frozen=True)
class Step:
    """How one axis was taken from a stage."""

    axis: OriginAxis
    stage: _Stage
    #: Its position among the axes of that stage.
    position: int

    @property
    def taken(self) -> Range:
        span = self.axis.span
        return Range(span.start, span.stop - span.start, self.axis.lap)

    @property
    def stored(self) -> AxisMetadata:
        """What the source says of it, whatever the options do."""
        description = self.stage.description
        if description is None:
            return AxisMetadata(self.axis.name)
        return placed_metadata(description)[self.position]

    def with_options(self) -> StoredAxis:
        """Return it with the coordinates that the grid has given it."""
        given = self.axis.given
        meta = replace(self.stored, reasons=[])
        meta.cell_centred = self.axis.cell_centred
        meta.period = self.axis.period
        return StoredAxis(meta, self.axis.size, given.get("coords"), given.get("extent"))


@dataclass(eq=False)
class GridAxis:
    """One axis of some stage."""

    #: What the points call it, or else the last stage that has it; and all that it has been called.
    name: str
    names: set[str]
    #: Its position among the grid's own axes; None if it has been selected away.
    own: int | None
    #: Its length at each stage that has it.
    lengths: dict[int, int]
    #: By stage: how it was taken from there.
    steps: dict[int, Step] = field(default_factory=dict)

    def ranges_from(self, stage: int) -> list[Range]:
        """Return what to take, one after another, to get from a stage to the grid."""
        return [self.steps[at].taken for at in sorted(self.steps, reverse=True) if at <= stage]

    @property
    def first_step(self) -> Step | None:
        """That from the stored array."""
        return self.steps[max(self.steps)] if self.steps else None

    def given(self, option: str) -> Any:
        """Return what the user last gave for it of some option, if anything."""
        for _, step in sorted(self.steps.items()):
            if option in step.axis.given:
                return step.axis.given[option]
        return None

    @property
    def period(self) -> float:
        """Its period before any selection; or 0."""
        return max((step.axis.period for step in self.steps.values()), default=0.0)


class Frame:
    """A grid, with every axis of each of its stages."""

    def __init__(self, part: Opened[Lattice], space: Space) -> None:
        self.lattice = part.domain
        self.space = space
        lattice = part.domain
        # In a list, a grid without names of its own goes by those of the others.
        names = lattice.index_names(space.names)
        own = [
            GridAxis(name, {name, axis.name}, d, {0: axis.size})
            for d, (name, axis) in enumerate(zip(names, lattice.axes))
        ]
        #: The axes of each stage, in its order.
        self.stages: list[list[GridAxis]] = [own]

        selection: object = part
        while isinstance(selection, Opened) and selection.origin is not None:
            self._add_stage(selection.origin, selection.domain.kept)
            selection = selection.origin.source

    def _add_stage(self, origin: Origin, kept: Sequence[int]) -> None:
        number = len(self.stages)
        later = dict(zip(kept, self.stages[-1]))
        stage = _Stage(origin)
        axes = []
        for d, stored in enumerate(origin.axes):
            name = stored.given.get("dims", stored.name)
            axis = later.get(d) or GridAxis(name, set(), None, {})
            axis.names |= {name, stored.name}
            axis.lengths[number] = stored.size
            axis.steps[number] = Step(stored, stage, d)
            if axis.own is None and stored.name.startswith("dim_"):
                axis.names.add(axis.steps[number].stored.name)  # A WCS may have named it.
            axes.append(axis)
        self.stages.append(axes)

    @property
    def own_axes(self) -> list[GridAxis]:
        return self.stages[0]

    def axis_named(self, name: str) -> GridAxis | None:
        """Return the axis that has this name, or else that has had it."""
        everything = self.stages[-1]
        now = [axis for axis in everything if axis.name == name]
        once = [axis for axis in everything if name in axis.names]
        return next(iter(now or once), None)

    def shape_at(self, stage: int) -> tuple[int, ...]:
        return tuple(axis.lengths[stage] for axis in self.stages[stage])

    def is_pixels(self, axis: GridAxis) -> bool:
        """Return whether a placement maps an axis."""
        return axis.own in self.lattice.pixel_axes

    @property
    def shapes(self) -> str:
        """The grid's shape in words, with any other that it is selected from."""
        stored = self.shape_at(len(self.stages) - 1)
        own = self.shape_at(0)
        return f"{own}" if stored == own else f"{own}, selected from {stored}"
