"""Sorting rows by small whole numbers, in linear time."""

from collections.abc import Iterator

import numpy as np

from ..kernels.interpolation import sort_by_key


def sorted_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts some small natural numbers, and how often each is there."""
    counts = np.bincount(keys)
    order = np.empty(len(keys), np.int64)
    sort_by_key(keys, np.cumsum(counts) - counts, order)
    return order, counts


def groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each of some integers, rising, with the positions at which it stands."""
    if not len(keys):
        return
    least = int(keys.min())
    order, counts = sorted_order(keys - least)
    ends = np.cumsum(counts)
    for key in np.flatnonzero(counts).tolist():
        yield key + least, order[ends[key] - counts[key] : ends[key]]
