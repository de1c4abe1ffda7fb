"""Endless batches, cut from one shuffled sample after another."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..fields.catalogue import Catalogue
from ..sampling.plan import chosen_seed
from ..sampling.streams import Purpose, seed_sequence

#: The fewest points in a round; as many as fit in a processor's cache; and the most coordinates.
_FEWEST, _CACHED, _MOST = 2**14, 2**18, 2**23


def _round(catalogue: Catalogue, seed: int, number: int, rows: int) -> np.ndarray:
    # A round reads every chunk that it draws from, so those of a large grid start long.
    values = sum(math.prod(part.domain.inputs[0][0].shape) for part in catalogue.parts)
    longest = min(max(16 * values, _CACHED), _MOST // len(catalogue.parts[0].dims))
    size = min(max(values, _FEWEST) << min(2 * number, 32), longest)
    low, high = seed_sequence(seed, Purpose.ROUNDS, number).generate_state(2, np.uint64).tolist()
    options = replace(catalogue.options, n=max(size // rows, 1) * rows, seed=high << 64 | low)
    return catalogue.draw(catalogue.plan(options)).array().compute()


def _batches(catalogue: Catalogue, seed: int, rows: int) -> Iterator[np.ndarray]:
    for number in itertools.count():
        # Copies, or a batch that is kept would keep its whole round.
        shape = (-1, rows, len(catalogue.parts[0].dims))
        yield from map(np.ndarray.copy, _round(catalogue, seed, number, rows).reshape(shape))


def batches(catalogue: Catalogue, rows: int) -> Iterator[np.ndarray]:
    """Draw the first round at once, so that bad input is refused here and not in a loop."""
    found = _batches(catalogue, chosen_seed(catalogue.options), rows)
    return itertools.chain([next(found)], found)
