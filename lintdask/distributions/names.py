"""The axes that a caller names."""

import numbers
from collections.abc import Iterable, Sequence

from ..errors import InputError, InputTypeError, suggest


def columns_named(what: str, given: object, dims: Sequence[str]) -> list[int]:
    """Return the positions among `dims` of one or more different names or positions."""
    keys = [given] if isinstance(given, str | numbers.Integral) else given
    if not isinstance(keys, Iterable):
        raise InputTypeError(f"{what} is {given!r}, but must name axes, as in [{dims[0]!r}].")
    columns = []
    for key in keys:
        if isinstance(key, numbers.Integral) and -len(dims) <= int(key) < len(dims):
            columns.append(int(key) % len(dims))
        elif isinstance(key, str) and key in dims:
            columns.append(dims.index(key))
        else:
            raise InputError(
                f"{what} names the axis {key!r}, but the axes are {', '.join(dims)}. "
                f"{suggest(key, dims)}"
            )
        if columns[-1] in columns[:-1]:
            raise InputError(f"{what} names {dims[columns[-1]]} twice. Name each axis once.")
    return columns
