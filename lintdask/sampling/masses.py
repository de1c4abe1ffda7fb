"""The first stage: each chunk's mass, checksum and faults."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..domains.base import Domain
from ..errors import InputError, RunError
from ..ground.digests import digest
from ..ground.layout import region_shape
from ..ground.values import SUMMARY, Summary
from ..kernels.elementary import LN2, exp_below
from ..progress import log
from ..runtime.chunk_tasks import Listings, Loads, map_chunks
from ..runtime.cluster import require_lintdask_everywhere
from .index import MassIndex
from .resolution import Trial, try_between_values, warn_if_coarse


@dataclass(frozen=True, eq=False)
class Masses:
    """A domain's chunks as they were at one moment."""

    domain: Domain
    listings: Listings
    #: One `SUMMARY` row for each chunk.
    rows: np.ndarray
    #: How many chunks had to be read for it.
    computed: int

    def fingerprint(self) -> int:
        """Identify the density: its axes, its rules and its values, wherever they are stored."""
        return next(self.fingerprints())

    def fingerprints(self) -> Iterator[int]:
        """Yield the fingerprint, and then those of this density under other lists of markers."""
        # A chunk without mass is the same whether it is absent or stored.
        values = np.where(self.rows["mass"] > 0, self.rows["checksum"], 0)
        yield digest(self.domain.geometry(), values)
        rules = self.domain.rules
        for fills in rules.packing.other_fills:
            other = copy.copy(self.domain)
            other.rules = replace(rules, packing=replace(rules.packing, fills=fills))
            yield digest(other.geometry(), values)


def relative_masses(all_masses: Sequence[Masses]) -> tuple[np.ndarray, float]:
    """Return every chunk's mass in one unit, and the logarithm of that unit."""
    mass, shift = (np.concatenate([s.rows[name] for s in all_masses]) for name in ("mass", "shift"))
    shifts = shift[mass > 0]
    peak = float(shifts.max()) if len(shifts) else 0.0
    if (shifts == peak).all():
        return mass, peak
    fraction, power = np.frexp(mass)
    logs = np.where(mass > 0, shift + power * LN2, -np.inf)
    # A chunk whose unit underflows may still matter, if the others' masses are small in theirs.
    if ((shift < peak - 700) & (logs > logs.max() - 50)).any():
        return fraction * exp_below(logs, logs.max()), float(logs.max())
    return mass * exp_below(np.minimum(shift, peak), peak), peak


def log_total(masses: Masses) -> float:
    """Return the logarithm of a density's total mass."""
    relative, log_unit = relative_masses([masses])
    return math.log(total) + log_unit if (total := math.fsum(relative)) else -math.inf


def require_mass(masses: Masses, purpose: str) -> None:
    if not masses.rows["mass"].any():
        raise InputError(
            f"{masses.domain.label} has no mass, and so no {purpose}: every value is zero or "
            "missing. Check the variable and the selection."
        )


def absolute(masses: ArrayLike, log_unit: float) -> np.ndarray:
    """Return masses × exp(log_unit), overflowing or underflowing only where the product does."""
    if log_unit == 0:
        return np.asarray(masses)
    with np.errstate(over="ignore", divide="ignore"):
        return np.exp(np.log(masses) + log_unit)


def list_inputs(domain: Domain) -> Listings:
    return tuple(reader.listing(layout) for reader, layout in domain.inputs)


def stamps(listings: Listings) -> np.ndarray | None:
    """Return a number for each chunk that changes with any input, or None if one cannot tell."""
    total: Any = np.uint64(0)
    for listing in listings:
        if listing is None:
            return None
        total = listing.stamps + total * np.full(1, 2**32 + 15, np.uint64)
    return total


def _summarise(domain: Domain, loads: Loads) -> tuple[np.ndarray, list[Trial]]:
    rows, trials = [], []
    for chunk, supplied in loads:
        arrays = domain.read(chunk, supplied)
        rows.append(tuple(domain.prepare(chunk, arrays).summary))
        trials += try_between_values(domain, chunk, arrays)
        del arrays
    return np.array(rows, SUMMARY), trials


def _fill_in_absent(domain: Domain, listings: Listings, rows: np.ndarray) -> np.ndarray:
    """Write the rows of chunks that hold only a fill value without mass; return which they are."""
    (reader, layout), listing = domain.inputs[0], listings[0]
    if listing is None or listing.absent is None or not listing.absent.any():
        return np.zeros(len(rows), bool)
    values, one = domain.rules.clean(np.full(1, reader.fill, reader.dtype))
    if values[0] > 0 or one.fault_at >= 0:
        return np.zeros(len(rows), bool)
    sizes = np.ones((), np.int64)
    for cuts in layout.cuts:
        sizes = np.multiply.outer(sizes, np.diff(cuts))
    rows[listing.absent] = tuple(Summary(0.0, 0.0, 0))
    for kind in ("missing", "negative", "outside"):
        rows[kind][listing.absent] = getattr(one, kind) * sizes.ravel()[listing.absent]
    return listing.absent


def _size(domain: Domain) -> int:
    return math.prod(region_shape(domain.inputs[0][1].whole))


def _require_faultless(domain: Domain, rows: np.ndarray) -> None:
    faulty = np.flatnonzero(rows["fault_at"] >= 0)[:4096].tolist()
    if faulty:
        (_, place), chunk = min((domain.place(c, int(rows["fault_at"][c])), c) for c in faulty)
        value = float(rows["fault"][chunk])
        raise InputError(domain.rules.error_message(rows, _size(domain), value, place))


def _report(domain: Domain, rows: np.ndarray) -> None:
    size = f"{_size(domain):,}"
    for kind in ("missing", "negative"):
        if count := int(rows[kind].sum()):
            log.info("%s of %s values are %s, and have no mass.", f"{count:,}", size, kind)
    if (expected := domain.rules.packing.expected) and (count := int(rows["outside"].sum())):
        log.warning("%s of %s values %s", f"{count:,}", size, expected.warning)


def compute_masses(
    domain: Domain, earlier: Masses | None = None, index: MassIndex | None = None
) -> Masses:
    """Summarise every chunk, reading only those that neither `earlier` nor `index` still knows."""
    listings = list_inputs(domain)
    now, rows = stamps(listings), np.zeros(domain.count, SUMMARY)
    known = _fill_in_absent(domain, listings, rows)
    if earlier is not None and now is not None:
        same = ~known & (now == stamps(earlier.listings))
        rows[same], known = earlier.rows[same], known | same
    indexed = known if index is None else index.recall(domain, now, rows)
    wanted = np.flatnonzero(~(known | indexed))
    trials = list[Trial]()

    def take(chunks: list[int], found: tuple[np.ndarray, list[Trial]]) -> None:
        rows[chunks] = found[0]
        trials.extend(found[1])

    if len(wanted):
        require_lintdask_everywhere()
        map_chunks("masses", domain, listings, wanted, _summarise, take)
        require_unchanged(domain, listings)
    if index is not None and now is not None and not indexed.all():
        index.remember(domain, now, rows)
    _require_faultless(domain, rows)
    if earlier is None:
        _report(domain, rows)
        warn_if_coarse(domain, trials)
    return Masses(domain, listings, rows, len(wanted))


def listing_digest(domain: Domain, listings: Listings) -> str | None:
    """Return what is equal only while a stored grid is the same and is read in the same way."""
    listed = stamps(listings)
    if listed is None or not all(reader.indexable for reader, _ in domain.inputs):
        return None
    cuts = domain.inputs[0][1].cuts
    reading = domain.geometry(), domain.units, *cuts, *domain.rules.additions
    return f"{digest(domain.inputs[0][0].identity, listed, *reading):016x}"


def require_unchanged(domain: Domain, listings: Listings) -> None:
    """Refuse a store that is not as it was listed before a pass over it."""
    before = stamps(listings)
    if before is None or not any(reader.paths for reader, _ in domain.inputs):
        return
    after = stamps(list_inputs(domain))
    if after is None or not np.array_equal(after, before):
        raise RunError(
            f"{domain.label} was changed while its masses were computed. Run again once nothing "
            "is writing to it."
        )
