"""Axes by their names and positions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import InputError, suggest
from ...options.convert import EveryAxis, T
from ...options.records import GridOptions, PerAxis
from ..description import AxisMetadata, Description

#: What the axes x and y of a raster may also be called.
_ON_A_MAP: dict[str | None, str] = {"x": "lon", "y": "lat"}


def require_distinct(dims: Sequence[str]) -> None:
    if len(set(dims)) < len(dims):
        raise InputError(f"the axes are named {', '.join(dims)}. Pass dims with distinct names.")


def named_by_keys(description: Description, options: GridOptions) -> GridOptions:
    """Let a dict of coordinates for all the axes of an array without names give them its keys."""
    given = options.coords or options.extent
    if options.dims is not None or not isinstance(given, dict):
        return options
    shape, keys = description.reader.shape, list(given)
    unnamed = all(meta.name == f"dim_{d}" for d, meta in enumerate(description.axes))
    fresh = all(isinstance(key, str) and not re.fullmatch(r"(dim_|-)?\d+", key) for key in keys)
    if not (unnamed and fresh and len(keys) == len(shape)):
        return options
    lengths = [len(x) if hasattr(x, "__len__") else 0 for x in (options.coords or {}).values()]  # type: ignore[union-attr]
    if lengths != list(shape) and sorted(lengths) == sorted(shape):
        raise InputError(
            f"coords names the axes {', '.join(map(str, keys))}, of lengths {tuple(lengths)}, but "
            f"the values have the shape {shape}. List them in the order of the array's axes."
        )
    return replace(options, dims=list(map(str, keys)))


class AxisFinder:
    """Finds the stored axis that an option's entry is meant for."""

    def __init__(self, metas: list[AxisMetadata], shape: Sequence[int]) -> None:
        self.shape = shape
        self._metas, self._stored = metas, [meta.name for meta in metas]
        #: The axes that a list with fewer entries than the array has axes refers to.
        self.remaining = list(range(len(metas)))

    def find(self, option: str, key: str | int) -> int:
        names, text = [meta.name for meta in self._metas], str(key)
        for known in (names, self._stored, [f"dim_{d}" for d in range(len(names))]):
            if text in known:
                return known.index(text)
        on_map = [d for d, meta in enumerate(self._metas) if _ON_A_MAP.get(meta.direction) == text]
        if len(on_map) == 1 and self._metas[on_map[0]].name in ("x", "y"):
            return on_map[0]
        if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
            return int(text) % len(names)
        raise InputError(
            f"{option} names the axis {key!r}, but the axes are {', '.join(names)}. "
            f"{suggest(key, names)}"
        )

    def spread(self, option: str, value: PerAxis[T] | None) -> dict[int, T]:
        """Return an option's entries by stored axis."""
        if value is None:
            return {}
        if isinstance(value, EveryAxis):
            return dict.fromkeys(self.remaining, value.value)
        if isinstance(value, Mapping):
            return {self.find(option, key): item for key, item in value.items()}
        longer = [d for d in self.remaining if self.shape[d] > 1]
        for axes in (range(len(self._metas)), self.remaining, longer):
            if len(value) == len(axes):
                return {d: item for d, item in zip(axes, value) if item is not None}
        raise InputError(
            f"{option} has {len(value)} entries, but the grid has {len(self.remaining)} axes "
            f"({', '.join(self._metas[d].name for d in self.remaining)}). Give one for each."
        )

    def leave_out_selected(self, options: GridOptions) -> None:
        single = {
            self.find(option, key)
            for option in ("isel", "sel")
            for key, value in (getattr(options, option) or {}).items()
            if not isinstance(value, slice)
        }
        self.remaining = [d for d in range(len(self.shape)) if d not in single]
