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
    """Refuse axes that share a name."""
    if len(set(dims)) < len(dims):
        raise InputError(f"the axes are named {', '.join(dims)}. Pass dims with distinct names.")


def _is_new_name(key: object) -> bool:
    """Return whether a key is a name, and not a position such as 0, "-1" or "dim_0"."""
    return isinstance(key, str) and not re.fullmatch(r"(dim_|-)?\d+", key)


def named_by_keys(description: Description, options: GridOptions) -> GridOptions:
    """Return the options, with `dims` set to the keys of a dict of `coords` or `extent`.

    That is done only if the array's axes have no names, and the dict has a new name for each.
    """
    by_name = options.coords or options.extent
    if options.dims is not None or not isinstance(by_name, dict):
        return options
    shape = description.reader.shape
    keys = list(by_name)
    unnamed = all(meta.name == f"dim_{d}" for d, meta in enumerate(description.axes))
    if not (unnamed and all(map(_is_new_name, keys)) and len(keys) == len(shape)):
        return options

    # The keys are taken in the order of the axes. Lengths that fit only in another show a mistake.
    coords = by_name.values() if options.coords else ()
    lengths = [len(each) if hasattr(each, "__len__") else 0 for each in coords]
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
        self._metas = metas
        # `dims` may rename the axes later, and the stored names still find them.
        self._stored_names = [meta.name for meta in metas]
        #: The axes that a list with fewer entries than the array has axes refers to.
        self.remaining = list(range(len(metas)))

    def find(self, option: str, key: str | int) -> int:
        """Return the stored axis that a name or a position means."""
        text = str(key)
        names = [meta.name for meta in self._metas]
        default_names = [f"dim_{d}" for d in range(len(names))]
        for known in (names, self._stored_names, default_names):
            if text in known:
                return known.index(text)
        on_map = [d for d, meta in enumerate(self._metas) if _ON_A_MAP.get(meta.direction) == text]
        if len(on_map) == 1 and names[on_map[0]] in ("x", "y"):
            return on_map[0]
        if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
            return int(text) % len(names)
        raise InputError(
            f"{option} names the axis {key!r}, but the axes are {', '.join(names)}. "
            f"{suggest(key, names)}"
        )

    def axes_for(self, count: int) -> Sequence[int] | None:
        """Return the stored axes that a list of `count` entries is for, or None if none fit.

        They are all the axes, the `remaining` ones, or those of these that are longer than one.
        """
        longer = [d for d in self.remaining if self.shape[d] > 1]
        for axes in (range(len(self._metas)), self.remaining, longer):
            if len(axes) == count:
                return axes
        return None

    def spread(self, option: str, value: PerAxis[T] | None) -> dict[int, T]:
        """Return an option's entries by stored axis."""
        if value is None:
            return {}
        if isinstance(value, EveryAxis):
            return dict.fromkeys(self.remaining, value.value)
        if isinstance(value, Mapping):
            return {self.find(option, key): item for key, item in value.items()}
        axes = self.axes_for(len(value))
        if axes is None:
            raise InputError(
                f"{option} has {len(value)} entries, but the grid has {len(self.remaining)} axes "
                f"({', '.join(self._metas[d].name for d in self.remaining)}). Give one for each."
            )
        return {d: item for d, item in zip(axes, value) if item is not None}

    def leave_out_selected(self, options: GridOptions) -> None:
        """Set `remaining` to the axes from which `isel` and `sel` do not pick a single value."""
        single = set()
        for option, entries in (("isel", options.isel), ("sel", options.sel)):
            for key, value in (entries or {}).items():
                if not isinstance(value, slice):
                    single.add(self.find(option, key))
        self.remaining = [d for d in range(len(self.shape)) if d not in single]
