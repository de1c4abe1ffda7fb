"""The contract of an allocation: how many points each chunk gets, and how it fills its rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ...domains.base import Domain
from ...domains.summaries import Masses
from ...options.records import SampleOptions
from ...runtime.rows import Portion
from ..masses import Weights
from ..plan import Plan

#: On a worker: writes the points of a portion into (m, k) rows. If it is given an (m,) array too,
#: it writes there the cell that each point came from.
Drawer = Callable[[Portion, np.ndarray, np.ndarray | None], None]


class Allocation(ABC):
    """A way of giving points to chunks. It holds no seed and no count, so it serves many draws."""

    #: Whether its points come from quasi-random numbers.
    quasi: bool

    @abstractmethod
    def split(self, masses: Sequence[Masses], options: SampleOptions) -> Plan:
        """Share out the `n` points of the options, or those of their intensity, by their seed."""

    @abstractmethod
    def stretches(self, plan: Plan) -> np.ndarray:
        """Return the rows of a plan as `runtime.rows.STRETCH`es, with all that its drawer needs."""

    @abstractmethod
    def drawer(self, plan: Plan, domains: Sequence[Domain]) -> Drawer:
        """Return what draws those stretches. It is sent to the workers, so it should be small."""

    @abstractmethod
    def drawn_masses(self, masses: Sequence[Masses], plan: Plan) -> Weights:
        """Return masses that add up to what the points of a plan stand for together."""

    @abstractmethod
    def expected_count(self, masses: Sequence[Masses], options: SampleOptions) -> float:
        """Return about how many points the intensity of the options gives."""
