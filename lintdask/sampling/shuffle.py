"""An exactly uniform shuffle of all rows, in bounded steps.

Every row goes to a bucket chosen uniformly at random, each bucket is shuffled, and the buckets are
laid end to end: every order of the rows is then equally likely. A bucket's number is chosen one
digit at a time, so the work grows as blocks × log(blocks). How many rows take each way is drawn on
the client, which therefore knows every packet's length.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..kernels.jit import frozen
from ..kernels.rows import insert_shuffled
from ..runtime.rows import Blocks, Rows, meeting
from .streams import Purpose, generator

#: A node sends its rows to at most so many others.
_MAX_FAN_OUT = 16
_ROWS_AT_ONCE = 2**15


def _words(array: np.ndarray) -> np.ndarray:
    """Columns go as integers, so that they need a kernel for each size and not for each type."""
    return array.reshape(-1) if array.ndim == 2 else array.view(f"u{array.itemsize}")


def _mix(seed: int, stage: int, node: int, packets: Sequence[Sequence[object]], out: Rows) -> None:
    """Write the rows of all the packets into `out`, in random order."""
    u = np.empty(_ROWS_AT_ONCE)
    for mixed, arrays in zip(out, zip(*packets)):
        # Each column starts the same stream anew, so that all get the same order.
        rng = generator(seed, Purpose.ORDER, stage, node)
        filled = 0
        for array in arrays:
            rows = frozen(np.asarray(array))
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[first : first + _ROWS_AT_ONCE]
                insert_shuffled(_words(some), rng.random(out=u[: len(some)]), filled, _words(mixed))
                filled += len(some)


class Shuffle:
    """The `runtime.rows.Routes` of one shuffle.

    In stage s, a node sends to those whose numbers differ from its own in digit s alone. The nodes
    of the last stage are the buckets.
    """

    def __init__(self, seed: int, blocks: Blocks) -> None:
        self._seed = seed
        self._blocks = blocks
        self.last_stage = next(s for s in itertools.count() if _MAX_FAN_OUT**s >= blocks.number)
        radix = next(r for r in itertools.count(1) if r**self.last_stage >= blocks.number)
        self._radix = radix

        sizes = np.zeros(radix**self.last_stage, np.int64)
        sizes[: blocks.number] = blocks.sizes()
        #: For each stage but the last, (nodes, radix): the rows that a node sends to each digit.
        self._sent = []
        for stage in range(self.last_stage):
            sent = generator(seed, Purpose.ROUTES, stage).multinomial(sizes, [1 / radix] * radix)
            self._sent.append(sent)
            # The axes: the higher digits, the sender's digit, the lower ones, the receiver's.
            by_digit = sent.reshape(-1, radix, radix**stage, radix)
            sizes = by_digit.sum(axis=1).transpose(0, 2, 1).ravel()
        #: The first row of each bucket, and then the number of rows.
        self._starts = np.append(0, np.cumsum(sizes))

    def _rows_of(self, bucket: int) -> range:
        return range(int(self._starts[bucket]), int(self._starts[bucket + 1]))

    def senders(self, stage: int, node: int) -> list[tuple[int, int]]:
        place = self._radix ** (stage - 1)
        digit = node // place % self._radix
        others = (node + (other - digit) * place for other in range(self._radix))
        return [(other, digit) for other in others if self._sent[stage - 1][other, digit]]

    def senders_to_block(self, block: int) -> list[tuple[int, int]]:
        buckets = meeting(self._starts, self._blocks.span(block))
        found = []
        for bucket in range(buckets.start, buckets.stop):
            rows = self._rows_of(bucket)
            if rows:
                found.append((bucket, block - rows.start // self._blocks.rows))
        return found

    def packets(self, stage: int, node: int) -> np.ndarray:
        if stage < self.last_stage:
            return self._sent[stage][node]
        # A bucket is cut where the blocks begin.
        rows = self._rows_of(node)
        size = self._blocks.rows
        cuts = range((rows.start // size + 1) * size, rows.stop, size)
        return np.diff([rows.start, *cuts, rows.stop])

    def mixer(self, stage: int, node: int) -> Callable[[Sequence[Sequence[object]], Rows], None]:
        return partial(_mix, self._seed, stage, node)
