"""OME-Zarr images, versions 0.4 and 0.5."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ...ground.units import half_turn
from ..description import AxisMetadata, Caveat, Description
from ..source import Source
from .attributes import malformed, number_attribute, table_attribute, text_attribute


def _own(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    return table_attribute(attrs, "ome") or attrs


def _tables(holder: Mapping[str, Any], name: str) -> list[Mapping[str, Any]]:
    items = holder.get(name) or []
    if not isinstance(items, list | tuple) or not all(isinstance(item, Mapping) for item in items):
        raise malformed(name, items, "a list of tables, as in OME-Zarr 0.4 and 0.5")
    return list(items)


def _levels(attrs: Mapping[str, Any]) -> dict[str, tuple[Mapping[str, Any], Mapping[str, Any]]]:
    """Return each level's image and entry by its path: image after image, the finest first."""
    own, found = _own(attrs), dict[str, tuple[Mapping[str, Any], Mapping[str, Any]]]()
    # GeoZarr's pyramids have the same name, and are a table.
    for image in [] if isinstance(own.get("multiscales"), Mapping) else _tables(own, "multiscales"):
        for entry in _tables(image, "datasets"):
            found.setdefault(text_attribute(entry, "path").strip("/"), (image, entry))
    return found


def finest_first(attrs: Mapping[str, Any]) -> list[str]:
    """Return the paths of the levels of the image that a group is, if it is one."""
    return [path for path in _levels(attrs) if path]


def _placement(
    holders: Iterable[Mapping[str, Any]], k: int
) -> tuple[np.ndarray, np.ndarray, str | None]:
    step, start, refusal = np.ones(k), np.zeros(k), None
    for holder in holders:
        for transform in _tables(holder, "coordinateTransformations"):
            kind = text_attribute(transform, "type")
            numbers = number_attribute(transform, kind) if kind in ("scale", "translation") else []
            if len(numbers) == k and np.isfinite(numbers).all():
                step, start = (
                    (step * numbers, start * numbers)
                    if kind == "scale"
                    else (step, start + numbers)
                )
            elif kind != "identity":
                refusal = (
                    f"the image has the transformation {transform}. Rotated and sheared grids are "
                    "not supported, only a scale and a translation for each axis. Pass coords."
                )
    return step, start, refusal


def _axes(attrs: Mapping[str, Any], level: str, shape: Sequence[int]) -> list[AxisMetadata]:
    """Describe a level's axes. An index transforms to the centre of its pixel."""
    image, entry = _levels(attrs)[level]
    declared = image.get("axes")
    if (
        not isinstance(declared, list)
        or len(declared) != len(shape)
        or not all(isinstance(a, Mapping) and "name" in a for a in declared)
    ):
        raise InputError(
            f"the OME-Zarr metadata does not describe the {len(shape)} axes of level {level} as "
            "versions 0.4 and 0.5 do. Convert the image, or pass the bare array to Grid."
        )
    step, start, refusal = _placement([entry, image], len(shape))
    channels = _tables(table_attribute(_own(attrs), "omero"), "channels")
    axes = []
    for d, (axis, size) in enumerate(zip(declared, shape)):
        meta = AxisMetadata(text_attribute(axis, "name"), cell_centred=True, refusal=refusal)
        meta.units = text_attribute(axis, "unit") or None
        meta.half_turn = half_turn(meta.units)
        kind = text_attribute(axis, "type") or "channel" * (meta.name == "c")
        meta.is_time = kind == "time"
        meta.is_channel = kind in ("channel", "coordinate", "displacement")
        if meta.is_channel and len(channels) == size:
            meta.labels = [str(channel.get("label", i)) for i, channel in enumerate(channels)]
        if not step[d]:
            meta.refusal = f"the OME-Zarr scale of {meta.name} is 0. Pass coords (--coords)."
        meta.positions = EvenSpacing(float(start[d]), float(step[d]), size)
        meta.reasons.append("pixel centres from the OME-Zarr scale and translation")
        axes.append(meta)
    return axes


def read(source: Source, description: Description) -> None:
    attrs, level = next((g for g in source.groups if g.path in _levels(g.attrs)), (None, ""))
    if attrs is None:
        return
    if source.whole:
        description.axes = _axes(attrs, level, source.reader.shape)
        description.notes.append(f"level {level} of an OME-Zarr image")
    elif unplaced := [d for d, meta in enumerate(description.axes) if meta.positions is None]:
        text = (
            "This is a level of an OME-Zarr image, but it may have been sliced, so its scale and "
            "translation are not applied. Pass the image's path to open_grid, or pass extent."
        )
        description.caveats.append(Caveat(text, unplaced, ["coords"]))
    if "image-label" in _own(attrs):
        text = (
            "This is an OME-Zarr label image: its values number objects, but are read as a "
            'density. Make a mask of those that you want, or pass quantity="density" if this is '
            "meant."
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))
