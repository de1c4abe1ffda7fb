"""The passes over a mask that only some draws need."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.changes import Listings, list_inputs
from ..runtime.chunk_tasks import Loads, map_chunks
from .decoding import Decoder

#: The boxes of a whole outline; and the fewest that a chunk may have.
_MOST_BOXES = 2**16
_FEWEST_BOXES = 4
#: Each look at a mask takes so many times the chunks of the last.
_GROWTH = 8


def boxes_for_each(total: int, chunks: np.ndarray) -> int:
    """Return how many of a `total` of boxes each of some chunks may have."""
    return max(min(total, _MOST_BOXES) // max(len(chunks), 1), _FEWEST_BOXES)


def joined_boxes(domain: Domain, of_chunks: Mapping[int, np.ndarray]) -> np.ndarray:
    """Return the boxes of all chunks, in an order that does not depend on the scheduler."""
    none = np.empty((0, len(domain.dims), 2))
    return np.concatenate([none, *(of_chunks[chunk] for chunk in sorted(of_chunks))])


def _values(decoder: Decoder, domain: Domain, chunk: int, supplied: Sequence[Any]) -> np.ndarray:
    return decoder.decode(domain, chunk, domain.read(chunk, supplied)).values


def _boxes(decoder: Decoder, most: int, domain: Domain, loads: Loads) -> list[np.ndarray]:
    return [
        domain.boxes_above_zero(chunk, _values(decoder, domain, chunk, supplied), most)
        for chunk, supplied in loads
    ]


def boxes_above_zero(
    domain: Domain, listings: Listings, decoder: Decoder, chunks: np.ndarray
) -> np.ndarray:
    """Return (s, k, 2) boxes in a mask's own coordinates, outside which some chunks give 0."""
    found: dict[int, np.ndarray] = {}
    work = partial(_boxes, decoder, boxes_for_each(_MOST_BOXES, chunks))
    map_chunks(
        "mask", domain, listings, chunks, work, lambda own, each: found.update(zip(own, each))
    )
    return joined_boxes(domain, found)


def _are_zero_or_one(domain: Domain, loads: Loads) -> bool:
    slack = domain.rules.packing.zero_slack  # Packing may have moved a 0 or a 1 by this much.
    for chunk, supplied in loads:
        values = _values(Decoder("mask"), domain, chunk, supplied)
        if not ((np.abs(values) <= slack) | (np.abs(values - 1) <= slack)).all():
            return False
    return True


def holds_only_zero_and_one(domain: Domain) -> bool:
    """Return whether a mask has no other values, but missing ones. It stops at the first other."""
    listings = list_inputs(domain)
    answers: list[bool] = []
    first = 0
    while first < domain.count and all(answers):
        chunks = np.arange(first, min(_GROWTH * first + 1, domain.count))
        map_chunks(
            "mask", domain, listings, chunks, _are_zero_or_one, lambda _, a: answers.append(a)
        )
        first += len(chunks)
    return all(answers)
