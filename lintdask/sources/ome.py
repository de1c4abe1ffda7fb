"""OME-Zarr images, versions 0.4 and 0.5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..domains.ticks import Ruler
from ..errors import InputError
from .description import AxisHint


def multiscale(attrs: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """Return the first image that a group's attributes describe, if they are OME's."""
    images = attrs.get("ome", attrs).get("multiscales")
    if isinstance(images, list) and images and "datasets" in images[0]:
        return images[0]
    return None


def levels(image: Mapping[str, Any]) -> list[str]:
    """Return the levels' paths, which the specification orders from finest to coarsest."""
    return [dataset["path"].strip("/") for dataset in image["datasets"]]


def read_axes(attrs: Mapping[str, Any], level: str, shape: Sequence[int]) -> list[AxisHint]:
    """Describe a level's axes. An index transforms to the centre of its pixel."""
    image = multiscale(attrs)
    assert image is not None
    declared = image.get("axes", ())
    if len(declared) != len(shape) or not all(isinstance(axis, Mapping) for axis in declared):
        raise InputError(
            f"the OME-Zarr metadata does not describe the {len(shape)} axes of level {level} as "
            "versions 0.4 and 0.5 do. Convert the image, or pass the bare array to Grid."
        )
    dataset = image["datasets"][levels(image).index(level)]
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
        hint = AxisHint(axis["name"], units=axis.get("unit"), cell_centred=True, refusal=refusal)
        hint.is_time = axis.get("type") == "time"
        hint.is_channel = axis.get("type", "channel" if hint.name == "c" else "") == "channel"
        if hint.is_channel and len(channels) == size:
            hint.labels = [str(channel.get("label", i)) for i, channel in enumerate(channels)]
        if not step[d]:
            hint.refusal = f"the OME-Zarr scale of {hint.name} is 0. Pass coords (--coords)."
        hint.positions = Ruler(float(start[d]), float(step[d]), size)
        hint.reasons.append("pixel centres from the OME-Zarr scale and translation")
        axes.append(hint)
    return axes
