"""Proposing only where a mask may keep the points, and testing only where it may drop them.

A narrowed chunk has a stratum for each part of `domains.chunk.Narrowed`, in that order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...domains.base import Domain
from ...domains.chunk import LoadedChunk, Narrowed
from ...domains.summaries import Masses
from ...domains.wanted import NONE, Wanted
from ...fields.base import Field
from ...fields.opened import Opened
from ...fields.outlines import Outline
from ...runtime.cache import CACHE, CacheKey, Shelf
from ...runtime.chunk_tasks import Loads, map_chunks
from ...runtime.graph import new_name

STRATA = len(Narrowed._fields)
#: The one whose proposals are tested. A chunk that is not narrowed has no other.
BORDER = 0


@dataclass(frozen=True)
class _Cached:
    """What the cache keeps of one chunk: nothing, if all of it stays."""

    strata: Narrowed | None

    @property
    def nbytes(self) -> int:
        return sum(each.__sizeof__() for each in self.strata or ())


class Guide(NamedTuple):
    """What tells where the points of one density are kept."""

    mask: Field
    outline: Outline
    #: The number of the density's first chunk among those of all.
    first: int

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.mask.at(points) > 0


def guides_of(masks: Sequence[Field], parts: Sequence[Opened]) -> list[Guide | None]:
    """Return one for each density; None where its mask has no outline."""
    guides = []
    first = 0
    for mask, part in zip(masks, parts):
        outline = mask.outline(part)
        guides.append(None if outline is None else Guide(mask, outline, first))
        first += part.domain.count
    return guides


@dataclass(frozen=True, repr=False, eq=False)
class Narrowing:
    """Narrows chunks on the workers. The result depends on the chunk and on these fields alone."""

    guides: Sequence[Guide | None]
    #: Whether the points are float32.
    single: bool
    #: The rising numbers of the chunks that the mask cuts, and the `Wanted.points` of each.
    cut: np.ndarray
    points: np.ndarray | None
    name: str = field(default_factory=partial(new_name, "narrowing"))

    def strata(self, part: int, number: int, loaded: LoadedChunk) -> Narrowed:
        """Return what to propose from, in place of the chunk with this number among all."""
        guide = self.guides[part]
        at = self.cut.searchsorted(number)
        if guide is None or at == len(self.cut) or self.cut[at] != number:
            return Narrowed(loaded)
        outline = guide.outline
        points = None
        if self.points is not None:
            # Finer cuts spare tests only if some of the parts are then sure to be inside.
            points = float(self.points[at]) if outline.knows_inside else 0.0
        wanted = Wanted(
            columns=outline.columns,
            cover=outline.cover,
            holds=guide.holds,
            divisible=outline.columns,
            single=self.single,
            points=points,
        )

        def narrow() -> _Cached:
            return _Cached(loaded.narrowed(wanted))

        found = CACHE.take(self.name, CacheKey(self.name, number), narrow, Shelf.CHUNKS)
        return found.strata or Narrowed(loaded)

    def _shares(self, part: int, first: int, domain: Domain, loads: Loads) -> list[list[float]]:
        shares = []
        for chunk, supplied in loads:
            loaded = domain.load(chunk, supplied)
            strata = self.strata(part, first + chunk, loaded)
            masses = [0.0 if each is None else each.summary.mass for each in strata]
            shares.append([mass / loaded.summary.mass if mass else 0.0 for mass in masses])
        return shares

    def shares(self, parts: Sequence[Opened], masses: Sequence[Masses]) -> np.ndarray:
        """Return (chunks, strata): the share of each chunk's mass that is in each stratum."""
        shares = np.zeros((sum(part.domain.count for part in parts), STRATA))
        shares[:, BORDER] = 1
        for i, (guide, part, own) in enumerate(zip(self.guides, parts, masses)):
            if guide is None:
                continue
            rows = shares[guide.first : guide.first + part.domain.count]
            cut = np.intersect1d(self.cut - guide.first, own.occupied)
            rows[cut] = 0
            near = cut[guide.outline.covers_of_chunks(part)[cut] != NONE]
            work = partial(self._shares, i, guide.first)
            take = rows.__setitem__
            map_chunks("keep", own.domain, own.listings, near, work, take, "recalling")
        return shares
