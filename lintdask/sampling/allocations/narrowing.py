"""Proposing only where a mask may keep the points, for a mask that keeps few of a chunk's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...domains.base import Domain
from ...domains.chunk import LoadedChunk
from ...domains.summaries import Masses
from ...domains.wanted import Wanted
from ...fields.base import Field
from ...fields.opened import Opened
from ...fields.outlines import Outline
from ...runtime.cache import CACHE, CacheKey, Shelf
from ...runtime.chunk_tasks import Loads, map_chunks
from ...runtime.graph import new_name


@dataclass(frozen=True)
class _Narrowed:
    """What the cache keeps of one chunk: nothing, if all of it stays."""

    chunk: LoadedChunk | None

    @property
    def nbytes(self) -> int:
        return self.chunk.__sizeof__()


class _Guide(NamedTuple):
    """What tells where the points of one density are kept."""

    mask: Field
    outline: Outline
    #: The number of the density's first chunk among those of all.
    first: int

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.mask.at(points) > 0


@dataclass(frozen=True, repr=False)
class Narrowing:
    """Narrows chunks on the workers. The result depends on the chunk and the mask alone."""

    #: For each density; None where nothing is known of its mask.
    guides: Sequence[_Guide | None]
    #: Whether the points are float32.
    single: bool
    name: str

    @classmethod
    def of(cls, masks: Sequence[Field], parts: Sequence[Opened], single: bool) -> Self | None:
        """Return the narrowing by the mask of each density; None if none has an outline."""
        guides = []
        first = 0
        for mask, part in zip(masks, parts):
            outline = mask.outline(part)
            guides.append(None if outline is None else _Guide(mask, outline, first))
            first += part.domain.count
        return cls(guides, single, new_name("narrowing")) if any(guides) else None

    def chunk(self, part: int, number: int, loaded: LoadedChunk) -> LoadedChunk:
        """Return what to propose from, in place of the chunk with this number among all."""
        guide = self.guides[part]
        if guide is None:
            return loaded
        columns = guide.outline.columns
        wanted = Wanted(columns, guide.outline.may_meet, guide.holds, columns, self.single)

        def narrow() -> _Narrowed:
            return _Narrowed(loaded.narrowed(wanted))

        found = CACHE.take(self.name, CacheKey(self.name, number), narrow, Shelf.CHUNKS)
        return found.chunk or loaded

    def _shares_left(self, part: int, first: int, domain: Domain, loads: Loads) -> list[float]:
        shares = []
        for chunk, supplied in loads:
            loaded = domain.load(chunk, supplied)
            left = self.chunk(part, first + chunk, loaded).summary.mass
            shares.append(left / loaded.summary.mass if left else 0.0)
        return shares

    def shares_left(
        self, parts: Sequence[Opened], masses: Sequence[Masses], cut: np.ndarray
    ) -> np.ndarray:
        """Return the share of each chunk's mass that is left. Only the `cut` ones lose any."""
        shares = np.ones(len(cut))
        for i, (guide, part, own) in enumerate(zip(self.guides, parts, masses)):
            if guide is None:
                continue
            rows = slice(guide.first, guide.first + part.domain.count)
            shares[rows][cut[rows]] = 0
            owners, ends = part.extents()
            near = np.intersect1d(owners[guide.outline.may_meet(ends)], own.occupied)
            work = partial(self._shares_left, i, guide.first)
            take = shares[rows].__setitem__
            map_chunks("keep", own.domain, own.listings, near[cut[rows][near]], work, take)
        return shares
