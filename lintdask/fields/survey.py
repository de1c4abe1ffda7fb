"""The first pass over a field or a mask: its checksums, its faults, and its range in each place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..domains.base import Domain, Extents
from ..domains.lattice.domain import Lattice
from ..domains.lattice.lookup import Lookup
from ..errors import InputError
from ..ground.digests import digest
from ..runtime.chunk_tasks import Listings, Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import require_unchanged
from .decoding import Decoder
from .field import GridField
from .reading import remember

#: The most entries in a mask's table of ranges.
_MAX_ZONES = 2**22


class Reach:
    """The values of a lattice that the points from each chunk of a density can need."""

    def __init__(self, field: GridField, extents: Extents) -> None:
        assert isinstance(field.lookup, Lookup)
        self._chunks, self._which = extents.chunks, list[np.ndarray]()
        #: For each axis and each distinct interval on it: ranges of values, and if they cover it.
        self._needed: list[list[tuple[list[range], bool]]] = []
        for locator, ends in zip(field.lookup.locators, field.own_extents(extents.ends)):
            distinct, which = np.unique(ends, axis=0, return_inverse=True)
            self._needed.append([locator.needed_for(*pair) for pair in distinct.tolist()])
            self._which.append(which.ravel())
        #: Whether no point can lie outside the lattice.
        self.covered = all(covered for axis in self._needed for _, covered in axis)

    def ends(self, axis: int) -> np.ndarray:
        ranges = (each for some, _ in self._needed[axis] for each in some)
        return np.array([end for each in ranges for end in (each.start, each.stop)], np.int64)

    def _zones(self, axis: int, cuts: np.ndarray) -> list[np.ndarray]:
        def met(span: range) -> np.ndarray:
            return np.arange(
                cuts.searchsorted(span.start, "right") - 1, cuts.searchsorted(span.stop)
            )

        none = np.empty(0, np.int64)
        return [np.concatenate([none, *map(met, some)]) for some, _ in self._needed[axis]]

    def chunks(self, lattice: Lattice) -> np.ndarray:
        """Return the chunks of the lattice that may be needed."""
        along = [np.unique(np.concatenate(self._zones(*each))) for each in enumerate(lattice.cuts)]
        shape = lattice.of_kept(lattice.layout.shape)
        return np.ravel_multi_index(np.meshgrid(*along, indexing="ij"), shape).ravel()

    def limits(self, cuts: Sequence[np.ndarray], table: np.ndarray, count: int) -> np.ndarray:
        """Return (count, 2): the least and the most of a `table` (*zones, 2) for each chunk."""
        zones, found = [self._zones(*each) for each in enumerate(cuts)], np.zeros((count, 2))
        found[:, 0] = 1.0
        for chunk, *which in zip(self._chunks.tolist(), *(each.tolist() for each in self._which)):
            own = table[np.ix_(*(along[i] for along, i in zip(zones, which)))]
            covered = all(axis[i][1] for axis, i in zip(self._needed, which))
            found[chunk, 0] = min(found[chunk, 0], own[..., 0].min(initial=1.0) * covered)
            found[chunk, 1] = max(found[chunk, 1], own[..., 1].max(initial=0.0))
        return found


class _Look(NamedTuple):
    checksum: int
    marked: bool
    clashing: bool
    #: For a mask: the least and the most in each zone, and its first value outside 0 to 1.
    table: np.ndarray | None
    fault: tuple[int, float] | None


def _zones_of(lattice: Lattice, chunk: int, cuts: Sequence[np.ndarray]) -> tuple[slice, ...]:
    spans = zip(cuts, lattice.region(chunk))
    return tuple(slice(*line.searchsorted([span.start, span.stop])) for line, span in spans)


def _ranges(values: np.ndarray, cuts: Sequence[np.ndarray]) -> np.ndarray:
    ends = []
    for extreme in (np.minimum, np.maximum):
        table = values
        for d, line in enumerate(cuts):
            parts = (table[(slice(None),) * d + (slice(a, b),)] for a, b in pairwise(line.tolist()))
            table = np.stack([extreme.reduce(part, axis=d) for part in parts], axis=d)
        ends.append(table)
    return np.stack(ends, axis=-1)


def _look(
    name: str, decoder: Decoder, cuts: Sequence[np.ndarray], domain: Domain, loads: Loads
) -> list[_Look]:
    looks = []
    for chunk, supplied in loads:
        found, table, fault = (
            decoder.decode(domain, chunk, domain.read(chunk, supplied)),
            None,
            None,
        )
        remember(name, domain, chunk, found)
        if cuts and isinstance(domain, Lattice):
            own = (
                line[s.start : s.stop + 1] for line, s in zip(cuts, _zones_of(domain, chunk, cuts))
            )
            table = _ranges(found.values, [line - line[0] for line in own])
            slack = domain.rules.packing.zero_slack
            if table.min() < -slack or table.max() > 1 + slack:
                at = int(((found.values < -slack) | (found.values > 1 + slack)).argmax())
                fault = at, float(found.values.flat[at])
        looks.append(_Look(found.checksum, found.marked, found.clashing, table, fault))
    return looks


def _zone_cuts(lattice: Lattice, reach: Reach) -> list[np.ndarray]:
    own = [np.unique(reach.ends(d)) for d in range(len(lattice.axes))]
    while True:
        cuts = [np.union1d(a, b) for a, b in zip(own, lattice.cuts)]
        longest = max(range(len(own)), key=lambda d: len(own[d]))
        if math.prod(len(line) - 1 for line in cuts) <= _MAX_ZONES or not len(own[longest]):
            return cuts
        own[longest] = own[longest][1::2]


@dataclass(frozen=True)
class Survey:
    fingerprint: int
    #: Whether any point can lie within it.
    meets: bool
    #: Whether a label may be missing at some point, and whether some label equals the marker.
    may_miss: bool
    clashing: bool
    #: For a mask, (chunks, 2): the least and the most that it is in each chunk of the density.
    limits: np.ndarray


def survey(field: GridField, density: Density, listings: Listings, part: Density) -> Survey:
    """Read those chunks of a field that the points of `part` can need, and hold it to them."""
    domain, decoder = density.domain, field.values.decoder
    reach, wanted, cuts = None, np.arange(domain.count), list[np.ndarray]()
    if isinstance(domain, Lattice):
        reach = Reach(field, part.extents())
        wanted = reach.chunks(domain)
        cuts = [] if decoder.meaning == "values" else _zone_cuts(domain, reach)
    checksums, looks = np.zeros(domain.count, np.uint64), list[_Look]()
    table, faults = np.zeros([*(len(line) - 1 for line in cuts), 2]), list[Any]()

    def take(chunks: list[int], found: list[_Look]) -> None:
        for chunk, look in zip(chunks, found):
            checksums[chunk] = look.checksum
            if isinstance(domain, Lattice) and look.table is not None:
                table[_zones_of(domain, chunk, cuts)] = look.table
            if look.fault is not None:
                faults.append((domain.place(chunk, look.fault[0]), look.fault[1]))
            if look.marked or look.clashing:
                looks.append(look._replace(table=None))

    look = partial(_look, field.values.name, decoder, cuts)
    map_chunks(
        "fields" if decoder.meaning == "values" else "mask", domain, listings, wanted, look, take
    )
    require_unchanged(domain, listings)
    if faults:
        (_, place), value = min(faults)
        raise InputError(
            f"keep is {value:.6g} at {place}, but must lie between 0 and 1. Divide it by its "
            "largest value, or compare it with a threshold."
        )
    field.values.checksums = checksums
    limits = reach.limits(cuts, table, part.domain.count) if reach and cuts else np.empty((0, 2))
    return Survey(
        digest(domain.geometry(), checksums),
        len(wanted) > 0,
        any(each.marked for each in looks) or not (reach and reach.covered),
        any(each.clashing for each in looks),
        np.clip(limits, 0.0, 1.0),
    )
