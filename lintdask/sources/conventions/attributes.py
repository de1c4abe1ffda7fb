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


def malformed(name: str, value: object, wanted: str) -> InputError:
    shown = repr(value) if len(repr(value)) <= 80 else f"{repr(value)[:79]}…"
    return InputError(
        f"the attribute {name} is {shown}, which is not {wanted}. Correct it in the source."
    )


def text_attribute(attrs: Mapping[str, Any], name: str) -> str:
    """Return an attribute as text; a list of names has spaces between them."""
    value = attrs.get(name)
    items = list(np.ravel(value)) if isinstance(value, np.ndarray) else value
    words = [] if value is None else items if isinstance(items, list | tuple) else [value]
    return " ".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def _from_text(text: str) -> list[float]:
    try:
        return [float(word) for word in re.split(r"[\s,;]+", text.strip(" []()")) if word]
    except ValueError:
        if text.lower() in ("none", "null"):
            return []
        # This is how xarray writes a float `_FillValue` to Zarr 3.
        return list(struct.unpack("<d", base64.b64decode(text, validate=True)))


def number_attribute(attrs: Mapping[str, Any], name: str) -> list[float]:
    """Return an attribute's numbers, of which integers stay integers."""
    value = attrs.get(name)
    found: list[float] = []
    try:
        for item in np.array(value, object).ravel().tolist():
            item = item.item() if isinstance(item, np.generic) else item
            if isinstance(item, str | bytes):
                found += _from_text(text_attribute({name: item}, name))
            elif item is not None:
                found.append(item if isinstance(item, int) else float(item))
    except (ValueError, TypeError, struct.error):
        raise malformed(name, value, "a number") from None
    return found


def finite_attribute(attrs: Mapping[str, Any], name: str, *counts: int) -> list[float]:
    """Return none of an attribute's numbers if it is absent, and else one of these `counts`."""
    found = number_attribute(attrs, name)
    if found and (len(found) not in counts or not all(map(math.isfinite, found))):
        wanted = "one finite number" if counts == (1,) else f"{counts[0]} finite numbers"
        raise malformed(name, attrs[name], wanted)
    return found


def table_attribute(attrs: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return an attribute that is a table. Formats without tables hold it as JSON text."""
    value = attrs.get(name)
    if isinstance(value, str | bytes):
        with suppress(ValueError):
            value = json.loads(value)
    if value is not None and not isinstance(value, Mapping):
        raise malformed(name, attrs[name], "a table")
    return value or {}


def keyed_names(text: str) -> dict[str, list[str]]:
    """Split CF's `key: name name key: name`. Names before any key come under the empty one."""
    keyed: dict[str, list[str]] = {}
    key = ""
    for word in re.sub(r"\s*:\s*", ": ", text).split():
        if word.endswith(":"):
            key = word[:-1]
        keyed.setdefault(key, []).extend([] if word.endswith(":") else [word])
    return keyed
