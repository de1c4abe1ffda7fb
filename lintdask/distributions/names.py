"""The axes that a caller names."""

import numbers
from collections.abc import Iterable, Sequence

from ..errors import InputError, InputTypeError, suggest


def _column_of(what: str, key: object, dims: Sequence[str]) -> int:
    """Return the position among `dims` of one name or position. A negative one counts back."""
    if isinstance(key, numbers.Integral) and -len(dims) <= int(key) < len(dims):
        return int(key) % len(dims)
    if isinstance(key, str) and key in dims:
        return dims.index(key)
    raise InputError(
        f"{what} names the axis {key!r}, but the axes are {', '.join(dims)}. {suggest(key, dims)}"
    )


def columns_named(what: str, given: object, dims: Sequence[str]) -> list[int]:
    """Return the positions among `dims` of one or more different names or positions.

    `what` is the argument that gave them, for messages.
    """
    keys = [given] if isinstance(given, str | numbers.Integral) else given
    if not isinstance(keys, Iterable):
        raise InputTypeError(f"{what} is {given!r}, but must name axes, as in [{dims[0]!r}].")
    columns = []
    for key in keys:
        column = _column_of(what, key, dims)
        if column in columns:
            raise InputError(f"{what} names {dims[column]} twice. Name each axis once.")
        columns.append(column)
    return columns
