"""What a domain says in order to be saved as a Zarr group. `sources/saved/` does the writing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class SavedArray(NamedTuple):
    """A large array, which the workers write a chunk at a time."""

    name: str
    dims: Sequence[str]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]


class SavedVariable(NamedTuple):
    """A small array, such as the coordinates of an axis, which the client writes whole."""

    dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    data: np.ndarray


class SavedForm(NamedTuple):
    """All the members of the group."""

    #: The first holds the values. Its attributes say how to open the group, and in what format.
    arrays: Sequence[SavedArray]
    variables: Mapping[str, SavedVariable]


class SavedChunk(NamedTuple):
    """One chunk of a `SavedArray`."""

    #: Its position among the array's chunks, along each axis.
    position: tuple[int, ...]
    values: np.ndarray
