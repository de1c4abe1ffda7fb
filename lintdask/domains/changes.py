"""Noticing that a domain's stored values have changed, without reading them."""

import numpy as np

from ..errors import RunError
from ..ground.digests import as_text, digest, folded
from ..ground.layout import require_few_enough
from ..ground.reader import Listing
from .base import Domain

#: The listing of each input of a domain; None for one whose changes cannot be seen.
Listings = tuple[Listing | None, ...]


def list_inputs(domain: Domain) -> Listings:
    """Look at the stores of a domain as they are now."""
    require_few_enough(domain.count, domain.label)  # Every pass over the chunks begins here.
    return tuple(reader.listing(layout) for reader, layout in domain.inputs)


def stamps(listings: Listings) -> np.ndarray | None:
    """Return a number for each chunk that changes with any input, or None if one cannot tell."""
    total = np.zeros(1, np.uint64)
    for listing in listings:
        if listing is None:
            return None
        total = listing.stamps + folded(total)
    return total


def same_stamps(now: np.ndarray | None, before: np.ndarray | None) -> bool:
    """Return whether two results of `stamps` show for sure that nothing has changed."""
    return now is not None and before is not None and np.array_equal(now, before)


def listing_digest(domain: Domain, listings: Listings) -> str | None:
    """Return a text that stays equal only while a stored domain is the same, and is read alike."""
    listed = stamps(listings)
    if listed is None or not domain.indexable:
        return None
    reader, layout = domain.inputs[0]
    reading = domain.geometry(), domain.units, *layout.cuts, *domain.rules.additions
    return as_text(digest(reader.identity, listed, *reading))


def require_unchanged(domain: Domain, listings: Listings) -> None:
    """Refuse a store that is not as it was listed before a pass over it."""
    before = stamps(listings)
    if before is None or not domain.paths:
        return
    if not same_stamps(stamps(list_inputs(domain)), before):
        raise RunError(
            f"{domain.label} was changed while its masses were computed. Run again once nothing "
            "is writing to it."
        )
