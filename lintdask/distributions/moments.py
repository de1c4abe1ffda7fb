"""The mean and the covariance of a whole density."""

import numpy as np

from ..domains.base import Domain
from ..domains.moments import Moments, pooled
from ..runtime.chunk_tasks import Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import relative_masses, require_mass, require_unchanged


def _of_chunks(domain: Domain, loads: Loads) -> list[Moments]:
    return [domain.load(chunk, supplied).moments() for chunk, supplied in loads]


def moments(density: Density) -> Moments:
    require_mass(masses := density.masses(), "mean or covariance")
    known, state = density.prepared.get("moments"), masses.fingerprint()
    if known is None or known[0] != state:
        shares, found = relative_masses([masses])[0], dict[int, Moments]()
        chunks = np.flatnonzero(shares)
        map_chunks(
            "moments",
            density.domain,
            masses.listings,
            chunks,
            _of_chunks,
            lambda some, own: found.update(zip(some, own)),
        )
        require_unchanged(density.domain, masses.listings)
        whole = pooled(shares[chunks], [found[chunk] for chunk in chunks.tolist()])
        known = density.prepared["moments"] = state, whole
    return Moments(known[1].mean.copy(), known[1].cov.copy())
