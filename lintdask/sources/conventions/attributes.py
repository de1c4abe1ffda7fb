"""Attributes as text and as numbers, however a format stored them."""

import base64
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError


def text_attribute(attrs: Mapping[str, Any], name: str) -> str:
    value = attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def number_attribute(attrs: Mapping[str, Any], name: str) -> list[Any]:
    """Return an attribute's numbers. xarray writes a float `_FillValue` to Zarr 3 in base64."""
    value = attrs.get(name)
    if not isinstance(value, str | bytes):
        return [] if value is None else np.ravel(value).tolist()
    try:
        return [float(value)]
    except ValueError:
        pass
    try:
        return list(struct.unpack("<d", base64.b64decode(value, validate=True)))
    except (ValueError, struct.error):
        raise InputError(
            f"the attribute {name} is {value!r}, which is not a number. Correct it in the source."
        ) from None
