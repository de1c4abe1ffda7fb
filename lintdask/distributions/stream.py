"""Endless batches, cut from one shuffled sample after another. Such a sample is a *round*."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..runtime.lazy import blocks_as_array
from ..sampling.limits import require_batch_fits
from ..sampling.pipeline import Ready, ready_for
from ..sampling.plan import chosen_seed
from ..sampling.request import Request
from ..sampling.streams import Purpose, seed_sequence

#: The fewest points in a round;
_FEWEST = 2**14
#: as many as fit in a processor's cache;
_CACHED = 2**18
#: and the most coordinates, which are 64 MiB.
_MOST = 2**23


def _round_size(request: Request, number: int) -> int:
    """Return about how many points a round has. Each has four times the last, up to a limit."""
    # A round reads every chunk that it draws from, so those of a large grid start long.
    values = sum(math.prod(part.domain.inputs[0][0].shape) for part in request.parts)
    longest = min(max(16 * values, _CACHED), _MOST // request.k)
    return min(max(values, _FEWEST) * 4 ** min(number, 16), longest)


def _round(ready: Ready, seed: int, number: int, rows: int) -> np.ndarray:
    """Return the points of one round, which are a whole number of batches of `rows`."""
    request = ready.request
    batches = max(_round_size(request, number) // rows, 1)
    low, high = seed_sequence(seed, Purpose.ROUNDS, number).generate_state(2, np.uint64).tolist()
    plan = ready.split(replace(request.options, n=batches * rows, seed=high << 64 | low))
    return blocks_as_array(ready.order(plan)).compute()


def _batches(ready: Ready, seed: int, rows: int) -> Iterator[np.ndarray]:
    for number in itertools.count():
        # Copies, or a batch that is kept would keep its whole round.
        shape = (-1, rows, ready.request.k)
        yield from map(np.ndarray.copy, _round(ready, seed, number, rows).reshape(shape))


def batches(request: Request, rows: int) -> Iterator[np.ndarray]:
    """Draw the first round at once, so that bad input is refused here and not in a loop."""
    require_batch_fits(rows, request.k, request.options)
    found = _batches(ready_for(request, everywhere=False), chosen_seed(request.options), rows)
    return itertools.chain([next(found)], found)
