"""Attributes in which other tools keep a voxel's size, with no standard for their order."""

from collections.abc import Mapping

import numpy as np

from ..description import Caveat, Description
from ..source import Source

_NAMES = (
    "resolution",
    "voxel_size",
    "voxelSize",
    "pixelResolution",
    "element_size_um",
    "pixel_size",
    "spacing",
    "affine",
    "transform",
)


def read(source: Source, description: Description) -> None:
    """Warn if such an attribute seems to place axes that nothing else has placed."""
    if any(meta.direction for meta in description.axes):
        return
    attrs = source.variable.attrs
    found = [
        name for name in _NAMES if isinstance(attrs.get(name), list | tuple | np.ndarray | Mapping)
    ]
    unplaced = [d for d, meta in enumerate(description.axes) if meta.positions is None]
    if found and unplaced:
        text = (
            f"The attribute {found[0]} seems to place the array, but is of no convention that "
            "lintdask reads, so points come in indices. Pass extent (--extent) to place them."
        )
        description.caveats.append(Caveat(text, unplaced, ["coords"]))
