"""OME-Zarr images, versions 0.4 and 0.5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...domains.coordinates import EvenSpacing
from ...errors import InputError
from ..description import AxisMetadata, Description
from ..source import Source


def _multiscale(attrs: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Return the first image that a group's attributes describe, if they are OME's."""
    images = attrs.get("ome", attrs).get("multiscales")
    if isinstance(images, list) and images and "datasets" in images[0]:
        return images[0]
    return None


def _levels(image: Mapping[str, Any]) -> list[str]:
    """Return the levels' paths, which the specification orders from finest to coarsest."""
    return [dataset["path"].strip("/") for dataset in image["datasets"]]


def _axes(attrs: Mapping[str, Any], level: str, shape: Sequence[int]) -> list[AxisMetadata]:
    """Describe a level's axes. An index transforms to the centre of its pixel."""
    image = _multiscale(attrs)
    assert image is not None
    declared = image.get("axes", ())
    if len(declared) != len(shape) or not all(isinstance(axis, Mapping) for axis in declared):
        raise InputError(
            f"the OME-Zarr metadata does not describe the {len(shape)} axes of level {level} as "
            "versions 0.4 and 0.5 do. Convert the image, or pass the bare array to Grid."
        )
    dataset = image["datasets"][_levels(image).index(level)]
    step, start, refusal = np.ones(len(shape)), np.zeros(len(shape)), None
    for holder in (dataset, image):
        for transform in holder.get("coordinateTransformations", ()):
            kind = transform.get("type")
            if kind == "scale" and len(transform.get(kind, ())) == len(shape):
                step, start = step * transform[kind], start * transform[kind]
            elif kind == "translation" and len(transform.get(kind, ())) == len(shape):
                start = start + transform[kind]
            elif kind != "identity":
                refusal = (
                    f"the image has the transformation {transform}. Rotated and sheared grids are "
                    "not supported, only a scale and a translation for each axis. Pass coords."
                )
    channels = attrs.get("ome", attrs).get("omero", {}).get("channels", ())
    axes = []
    for d, (axis, size) in enumerate(zip(declared, shape)):
        meta = AxisMetadata(
            axis["name"], units=axis.get("unit"), cell_centred=True, refusal=refusal
        )
        meta.is_time = axis.get("type") == "time"
        meta.is_channel = axis.get("type", "channel" if meta.name == "c" else "") == "channel"
        if meta.is_channel and len(channels) == size:
            meta.labels = [str(channel.get("label", i)) for i, channel in enumerate(channels)]
        if not step[d]:
            meta.refusal = f"the OME-Zarr scale of {meta.name} is 0. Pass coords (--coords)."
        meta.positions = EvenSpacing(float(start[d]), float(step[d]), size)
        meta.reasons.append("pixel centres from the OME-Zarr scale and translation")
        axes.append(meta)
    return axes


def finest_first(attrs: Mapping[str, Any]) -> list[str]:
    """Return the paths of the levels of the image that a group is, if it is one."""
    image = _multiscale(attrs)
    return _levels(image) if image else []


def read(source: Source, description: Description) -> None:
    for attrs, level in source.groups if source.whole else ():
        if level in finest_first(attrs):
            description.axes = _axes(attrs, level, source.reader.shape)
            description.notes.append(f"level {level} of an OME-Zarr image")
            return
