"""The mean and the covariance of a whole density."""

import numpy as np

from ..domains.base import Domain
from ..domains.changes import require_unchanged
from ..domains.moments import Moments, Parts
from ..domains.summaries import Masses
from ..runtime.chunk_tasks import Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import relative_masses, require_mass


def _of_chunks(domain: Domain, loads: Loads) -> list[Parts]:
    return [domain.load(chunk, supplied).moment_parts() for chunk, supplied in loads]


def _computed(masses: Masses) -> Moments:
    shares = relative_masses([masses]).relative
    chunks = np.flatnonzero(shares)
    found: dict[int, Parts] = {}

    def take(some: list[int], theirs: list[Parts]) -> None:
        found.update(zip(some, theirs))

    map_chunks("moments", masses.domain, masses.listings, chunks, _of_chunks, take)
    require_unchanged(masses.domain, masses.listings)
    parts = Parts.joined(shares[chunks].tolist(), [found[chunk] for chunk in chunks.tolist()])
    longitude = masses.domain.cut_longitude
    return parts.pooled() if longitude is None else parts.pooled_around(longitude)


def moments(density: Density) -> Moments:
    """Return both, from one pass that serves until the density changes."""
    masses = density.masses()
    require_mass(masses, "mean or covariance")
    fingerprint = masses.fingerprint()
    known_for, known = density.prepared.get("moments", (None, None))
    if known_for != fingerprint:
        known = _computed(masses)
        density.prepared["moments"] = (fingerprint, known)
    return Moments(known.mean.copy(), known.cov.copy())
