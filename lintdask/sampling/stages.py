"""What can be done to points as they are drawn. The `fields` package provides it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

#: Consecutive rows of a sample: their (m, k) coordinates, and then any (m,) columns.
Rows = tuple[np.ndarray, ...]


class Columns(Protocol):
    """The columns that follow from where a point lies and what it was drawn from."""

    dtypes: list[str]
    #: The column that gets the number of each point's box, if there is one.
    origins: int | None

    def fill(self, part: int, points: np.ndarray, outs: Sequence[np.ndarray]) -> None:
        """On a worker: write the columns of some points from one of a list of densities."""


class Mask(Protocol):
    def at(self, points: np.ndarray) -> np.ndarray:
        """On a worker: return the chance, from 0 to 1, that each point is kept."""


@dataclass(frozen=True)
class Needs:
    """What stages cost, beside the drawing."""

    #: The bytes that they add to a row.
    row_bytes: int = 0
    #: The bytes in which a task reads fields and masks, and the values that it reads for a chunk.
    task_bytes: int = 0
    values: int = 0
    #: The bytes of those that a worker holds whole; None if nothing is read.
    held_bytes: int | None = None


NO_NEEDS = Needs()


@dataclass(frozen=True)
class Stages:
    columns: Columns | None = None
    #: For each density, what thins it; or nothing, if the draw is not thinned.
    masks: Sequence[Mask | None] = ()
    needs: Needs = NO_NEEDS
    #: Tells these masks from all others.
    name: str = ""


PLAIN = Stages()
