"""Attributes as text and as numbers, however a format stored them."""

import base64
import json
import math
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError

#: An error shows at most so many characters of an attribute.
_LONGEST_SHOWN = 80


def malformed(name: str, value: object, wanted: str) -> InputError:
    """Return the error for an attribute whose value is not what is `wanted`."""
    shown = repr(value)
    if len(shown) > _LONGEST_SHOWN:
        shown = f"{shown[: _LONGEST_SHOWN - 1]}…"
    return InputError(
        f"the attribute {name} is {shown}, which is not {wanted}. Correct it in the source."
    )


def as_text(value: object) -> str:
    """Return one value as text. Bytes are decoded, with a placeholder for any that are invalid."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def text_attribute(attrs: Mapping[str, Any], name: str) -> str:
    """Return an attribute as text, or "" if it is absent. A list is joined with spaces."""
    value = attrs.get(name)
    if value is None:
        return ""
    if isinstance(value, np.ndarray):
        value = list(np.ravel(value))
    if isinstance(value, list | tuple):
        return " ".join(as_text(word) for word in value)
    return as_text(value)


def _numbers_in_text(text: str) -> list[float]:
    words = re.split(r"[\s,;]+", text.strip(" []()"))
    try:
        return [float(word) for word in words if word]
    except ValueError:
        if text.lower() in ("none", "null"):
            return []
        # This is how xarray writes a float `_FillValue` to Zarr 3.
        return list(struct.unpack("<d", base64.b64decode(text, validate=True)))


def number_attribute(attrs: Mapping[str, Any], name: str) -> list[float]:
    """Return an attribute's numbers, or an empty list if it is absent. Integers stay integers."""
    value = attrs.get(name)
    found: list[float] = []
    try:
        for item in np.array(value, object).ravel().tolist():
            if isinstance(item, np.generic):
                item = item.item()
            if isinstance(item, str | bytes):
                found += _numbers_in_text(as_text(item))
            elif isinstance(item, int):
                found.append(item)  # A float cannot hold every 64-bit marker.
            elif item is not None:
                found.append(float(item))
    except (ValueError, TypeError, struct.error):
        raise malformed(name, value, "a number") from None
    return found


def finite_attribute(attrs: Mapping[str, Any], name: str, *counts: int) -> list[float]:
    """Return an attribute's numbers, or an empty list if it is absent.

    They must be finite, and there must be as many as one of the `counts`.
    """
    found = number_attribute(attrs, name)
    if not found:
        return []
    if len(found) not in counts or not all(map(math.isfinite, found)):
        wanted = "one finite number" if counts == (1,) else f"{counts[0]} finite numbers"
        raise malformed(name, attrs[name], wanted)
    return found


def mapping_attribute(attrs: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return an attribute that is a mapping, or an empty one if it is absent."""
    value = attrs.get(name)
    # Formats without nested attributes hold it as JSON text.
    if isinstance(value, str | bytes):
        with suppress(ValueError):
            value = json.loads(value)
    if value is not None and not isinstance(value, Mapping):
        raise malformed(name, attrs[name], "a table")
    return value or {}


def keyed_names(text: str) -> dict[str, list[str]]:
    """Split CF's `key: name name key: name`. Names before any key come under the key ""."""
    keyed: dict[str, list[str]] = {}
    key = ""
    for word in re.sub(r"\s*:\s*", ": ", text).split():
        if word.endswith(":"):
            key = word[:-1]
            keyed.setdefault(key, [])
        else:
            keyed.setdefault(key, []).append(word)
    return keyed
