"""Holding a quick way of reading to what the format's own library reads."""

import math
from collections.abc import Callable

import numpy as np

from ...ground.layout import Region, region_shape

#: Gives the values in a region of an array.
Read = Callable[[Region], np.ndarray]


def small_window(region: Region, most: int = 4096) -> Region:
    """Return a window of at most `most` values in the middle of `region`.

    The middle is taken because the edges of a map or an image are often blank.
    """
    lengths = list(region_shape(region))
    while math.prod(lengths) > most:
        longest = lengths.index(max(lengths))
        lengths[longest] = (lengths[longest] + 1) // 2
    starts = [(span.start + span.stop - length) // 2 for span, length in zip(region, lengths)]
    return tuple(slice(start, start + length) for start, length in zip(starts, lengths))


def same_values(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Return whether two arrays have the same shape, mask and values.

    NaN equals NaN. The types may differ, and so may what lies under a mask.
    """
    masked = np.ma.getmaskarray(ours)
    if not np.array_equal(masked, np.ma.getmaskarray(theirs)):
        return False
    first = np.ma.getdata(ours)[~masked]
    second = np.ma.getdata(theirs)[~masked]
    may_hold_nan = first.dtype.kind in "fcmM" and second.dtype.kind in "fcmM"
    return np.array_equal(first, second, equal_nan=may_hold_nan)


def agrees(ours: Read, library: Read, window: Region) -> bool:
    """Return whether our way reads a window as the library does.

    If our way fails, it does not. If the library fails, its error is raised.
    """
    theirs = library(window)
    try:
        return same_values(ours(window), theirs)
    except Exception:
        return False
