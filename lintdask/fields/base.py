"""The contract of a field: anything that has a value at each point. A mask is one from 0 to 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..domains.summaries import Masses
from .opened import Opened
from .outlines import Outline


class Site(NamedTuple):
    """One density of a draw, over which fields and masks are laid."""

    part: Opened
    masses: Masses
    #: Returns some points to try a function on. They are always the same for the same densities.
    probe: Callable[[], np.ndarray]


class Field(ABC):
    """It is ready to be read on any worker."""

    #: The type of its values.
    dtype: str = "float64"
    #: Whether it is a mask that is known to be 1 everywhere.
    keeps_all = False
    #: Whether it is a mask whose outline costs no pass, and can tell what is inside it.
    is_region = False
    #: Whether its values end somewhere, so that points may lie outside it.
    has_edge = False

    @abstractmethod
    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        """Write its value at each of (m, k) points into `out`."""

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return its value at each of (m, k) points."""
        out = np.empty(len(points), self.dtype)
        self.fill(points, out)
        return out

    def limits(self, part: Opened) -> np.ndarray:
        """Return (chunks, 2): the least and the most that it is in each chunk of a density."""
        return np.tile([-np.inf, np.inf], (part.domain.count, 1))

    def outline(self, part: Opened) -> Outline | None:
        """Of a mask: return where it is above 0 for a density's points, if that can be known.

        It may take a pass over its values, so unless it `is_region`, it is asked only if few pass.
        """
        return None

    def is_outside(self, points: np.ndarray) -> np.ndarray:
        """Return which points lie beyond all its values."""
        return np.zeros(len(points), bool)

    def may_leave_out(self, part: Opened) -> np.ndarray:
        """Return the chunks of a density that seem to reach beyond its values."""
        return np.empty(0, np.int64)

    def record(self) -> dict[str, Any]:
        """Return what a run's record says of its source; nothing if it is the density's own.

        That is at least its `kind`, `source` and `listing`, and the `fingerprint` of its values.
        """
        return {}

    def objects(self) -> dict[str, bytes]:
        """Return what a run stores beside that record, by name."""
        return {}

    @property
    def group(self) -> Hashable:
        """Equal for fields of one class that share work in `fill_together`."""
        return None

    @classmethod
    def fill_together(
        cls, fields: Sequence[Self], points: np.ndarray, outs: Sequence[np.ndarray]
    ) -> None:
        """As `fill`, for several fields of one `group`."""
        for field, out in zip(fields, outs):
            field.fill(points, out)


def fill_all(fields: Sequence[Field], points: np.ndarray, outs: Sequence[np.ndarray]) -> None:
    """Write the values of each field at `points` into one of the `outs`."""
    groups: dict[tuple[type[Field], Hashable], list[int]] = {}
    for i, field in enumerate(fields):
        groups.setdefault((type(field), field.group), []).append(i)
    for (kind, _), members in groups.items():
        kind.fill_together([fields[i] for i in members], points, [outs[i] for i in members])
