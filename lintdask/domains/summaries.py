"""What one pass over a domain has learnt of its chunks. `sampling/masses.py` makes that pass."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..ground.digests import digest
from .base import Domain
from .changes import Listings


@dataclass(frozen=True, eq=False)
class Masses:
    """A domain's chunks as they were at one moment."""

    domain: Domain
    listings: Listings
    #: One `SUMMARY` row for each chunk.
    rows: np.ndarray
    #: How many chunks had to be read for it.
    computed: int
    #: Which chunks were left out, as a mask keeps nothing of them. Their rows have no mass.
    unread: np.ndarray | np.bool_ = np.False_

    @property
    def occupied(self) -> np.ndarray:
        """The chunks that have mass."""
        return np.flatnonzero(self.rows["mass"] > 0)

    def fingerprint(self) -> int:
        """Identify the density: its axes, its rules and its values, wherever they are stored."""
        return self._fingerprint(self.domain)

    def fingerprints(self) -> Iterator[int]:
        """Yield the fingerprint, and then those that a run may hold of the very same density.

        Those come from other lists of missing-value markers; see `Packing.other_fills`.
        """
        yield self.fingerprint()
        rules = self.domain.rules
        for fills in rules.packing.other_fills:
            other = copy.copy(self.domain)
            other.rules = replace(rules, packing=replace(rules.packing, fills=fills))
            yield self._fingerprint(other)

    def _fingerprint(self, domain: Domain) -> int:
        assert not self.unread.any(), "a fingerprint covers all the chunks"
        # A chunk without mass is the same whether it is absent or stored.
        checksums = np.where(self.rows["mass"] > 0, self.rows["checksum"], 0)
        return digest(domain.geometry(), checksums)
