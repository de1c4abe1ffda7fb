"""OME-Zarr images, versions 0.4 and 0.5."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ...ground.units import half_turn
from ..description import AxisMetadata, Caveat, Description
from ..source import Source
from .attributes import malformed, mapping_attribute, number_attribute, text_attribute


class _Level(NamedTuple):
    """One resolution of an image."""

    #: The image's entry in `multiscales`, and the level's entry in that one's `datasets`.
    image: Mapping[str, Any]
    dataset: Mapping[str, Any]


def _ome_attrs(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a group's OME attributes, which version 0.5 keeps under "ome"."""
    return mapping_attribute(attrs, "ome") or attrs


def _entries(holder: Mapping[str, Any], name: str) -> list[Mapping[str, Any]]:
    """Return an attribute that is a list of mappings, or an empty list if it is absent."""
    items = holder.get(name) or []
    if not isinstance(items, list | tuple) or not all(isinstance(item, Mapping) for item in items):
        raise malformed(name, items, "a list of tables, as in OME-Zarr 0.4 and 0.5")
    return list(items)


def _levels(attrs: Mapping[str, Any]) -> dict[str, _Level]:
    """Return a group's levels by their paths: image after image, each one's finest first."""
    ome = _ome_attrs(attrs)
    # GeoZarr's pyramids have an attribute of the same name, which is a mapping.
    if isinstance(ome.get("multiscales"), Mapping):
        return {}
    found: dict[str, _Level] = {}
    for image in _entries(ome, "multiscales"):
        for dataset in _entries(image, "datasets"):
            path = text_attribute(dataset, "path").strip("/")
            found.setdefault(path, _Level(image, dataset))
    return found


def finest_first(attrs: Mapping[str, Any]) -> list[str]:
    """Return the paths of a group's levels, the finest first; none if it is no OME-Zarr image."""
    return [path for path in _levels(attrs) if path]


def _spacing(level: _Level, k: int) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the step and the start of each of `k` axes, and any reason to refuse them."""
    step = np.ones(k)
    start = np.zeros(k)
    refusal = None
    # The image's transformations apply after the level's own.
    for holder in (level.dataset, level.image):
        for transform in _entries(holder, "coordinateTransformations"):
            kind = text_attribute(transform, "type")
            if kind == "identity":
                continue
            numbers = number_attribute(transform, kind) if kind in ("scale", "translation") else []
            if len(numbers) != k or not np.isfinite(numbers).all():
                refusal = (
                    f"the image has the transformation {transform}. Rotated and sheared grids are "
                    "not supported, only a scale and a translation for each axis. Pass coords."
                )
            elif kind == "scale":
                step = step * numbers
                start = start * numbers
            else:
                start = start + numbers
    return step, start, refusal


def _describe_axis(
    axis: Mapping[str, Any], size: int, channels: list[Mapping[str, Any]]
) -> AxisMetadata:
    """Return the name, the units and the kind of an entry in an image's `axes`."""
    meta = AxisMetadata(text_attribute(axis, "name"), cell_centred=True)
    meta.units = text_attribute(axis, "unit") or None
    meta.half_turn = half_turn(meta.units)
    kind = text_attribute(axis, "type")
    if not kind and meta.name == "c":
        kind = "channel"
    meta.is_time = kind == "time"
    meta.is_channel = kind in ("channel", "coordinate", "displacement")
    if meta.is_channel and len(channels) == size:
        meta.labels = [str(channel.get("label", i)) for i, channel in enumerate(channels)]
    return meta


def _axes(attrs: Mapping[str, Any], path: str, shape: Sequence[int]) -> list[AxisMetadata]:
    """Describe the axes of the level at `path`."""
    level = _levels(attrs)[path]
    declared = level.image.get("axes")
    if (
        not isinstance(declared, list)
        or len(declared) != len(shape)
        or not all(isinstance(axis, Mapping) and "name" in axis for axis in declared)
    ):
        raise InputError(
            f"the OME-Zarr metadata does not describe the {len(shape)} axes of level {path} as "
            "versions 0.4 and 0.5 do. Convert the image, or pass the bare array to Grid."
        )
    step, start, refusal = _spacing(level, len(shape))
    omero = mapping_attribute(_ome_attrs(attrs), "omero")
    channels = _entries(omero, "channels")
    axes = []
    for d, (axis, size) in enumerate(zip(declared, shape)):
        meta = _describe_axis(axis, size, channels)
        meta.refusal = refusal
        if not step[d]:
            meta.refusal = f"the OME-Zarr scale of {meta.name} is 0. Pass coords (--coords)."
        # An index transforms to the centre of its pixel, so no half step is added.
        meta.positions = EvenSpacing(float(start[d]), float(step[d]), size)
        meta.reasons.append("pixel centres from the OME-Zarr scale and translation")
        axes.append(meta)
    return axes


def read(source: Source, description: Description) -> None:
    """Describe the axes of an array that is a level of an OME-Zarr image."""
    group = next((each for each in source.groups if each.path in _levels(each.attrs)), None)
    if group is None:
        return
    unplaced = [d for d, meta in enumerate(description.axes) if meta.positions is None]
    if source.whole:
        description.axes = _axes(group.attrs, group.path, source.reader.shape)
        description.notes.append(f"level {group.path} of an OME-Zarr image")
    elif unplaced:
        text = (
            "This is a level of an OME-Zarr image, but it may have been sliced, so its scale and "
            "translation are not applied. Pass the image's path to open_grid, or pass extent."
        )
        description.caveats.append(Caveat(text, unplaced, ["coords"]))
    if "image-label" in _ome_attrs(group.attrs):
        text = (
            "This is an OME-Zarr label image: its values number objects, but are read as a "
            'density. Make a mask of those that you want, or pass quantity="density" if this is '
            "meant."
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))
