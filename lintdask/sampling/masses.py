"""The first step of a draw: each chunk's mass, checksum and faults."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..domains.base import Domain
from ..domains.changes import Listings, list_inputs, require_unchanged, stamps
from ..domains.summaries import Masses
from ..errors import InputError
from ..ground.values import SUMMARY, Summary
from ..kernels.elementary import LN2, exp_below
from ..progress import log
from ..runtime.chunk_tasks import Loads, map_chunks
from ..runtime.cluster import announce_compiling, require_lintdask_everywhere
from .index import MassIndex
from .resolution import Comparison, compare_with_function, warn_if_coarse

#: An exponential underflows below about exp(-700), and a mass that is exp(-50) of the largest gets
#: no point of any sample.
_UNDERFLOW = 700
_NEGLIGIBLE = 50
#: Of more chunks with faults than this, only the first are searched for the one to report.
_MOST_FAULTS = 4096


class Weights(NamedTuple):
    """The masses of some chunks, which are `relative` × exp(`log_unit`)."""

    relative: np.ndarray
    log_unit: float

    def _absolute(self, relative: ArrayLike) -> np.ndarray:
        """By way of logarithms, it overflows or underflows only where the product does."""
        if self.log_unit == 0:
            return np.array(relative)
        with np.errstate(over="ignore", divide="ignore"):
            return np.exp(np.log(relative) + self.log_unit)

    def each(self) -> np.ndarray:
        """Return the mass of each chunk."""
        return self._absolute(self.relative)

    def total(self, per: int = 1) -> float:
        """Return their sum, divided by `per`."""
        return float(self._absolute(math.fsum(self.relative) / per))

    def log_total(self) -> float:
        """Return the logarithm of their sum."""
        total = math.fsum(self.relative)
        return math.log(total) + self.log_unit if total else -math.inf


def relative_masses(all_masses: Sequence[Masses], among: np.ndarray | bool = True) -> Weights:
    """Return the chunks of some densities in one sequence, with their masses in one unit.

    Those that are not `among` the chosen get none.
    """
    mass = np.concatenate([each.rows["mass"] for each in all_masses]) * among
    shift = np.concatenate([each.rows["shift"] for each in all_masses])
    shifts = shift[mass > 0]
    peak = float(shifts.max()) if len(shifts) else 0.0
    if (shifts == peak).all():
        return Weights(mass, peak)

    # A chunk whose unit underflows may still matter, if the others' masses are small in theirs.
    fraction, power = np.frexp(mass)
    logs = np.where(mass > 0, shift + power * LN2, -np.inf)
    if ((shift < peak - _UNDERFLOW) & (logs > logs.max() - _NEGLIGIBLE)).any():
        return Weights(fraction * exp_below(logs, logs.max()), float(logs.max()))
    return Weights(mass * exp_below(np.minimum(shift, peak), peak), peak)


def require_mass(masses: Masses, purpose: str) -> None:
    """Refuse a density without mass, which has no such thing as `purpose` names."""
    if not masses.rows["mass"].any():
        raise InputError(
            f"{masses.domain.label} has no mass, and so no {purpose}: every value is zero or "
            "missing. Check the variable and the selection."
        )


class _Summarised(NamedTuple):
    """What a task finds in its chunks."""

    rows: np.ndarray
    comparisons: list[Comparison]


def _summarise(domain: Domain, loads: Loads) -> _Summarised:
    rows = []
    comparisons = []
    for chunk, supplied in loads:
        arrays = domain.read(chunk, supplied)
        loaded = domain.prepare(chunk, arrays)
        rows.append(tuple(loaded.summary))
        comparisons += compare_with_function(domain, chunk, arrays, loaded)
        del arrays, loaded  # Otherwise they would stay in memory while the next chunk is read.
    return _Summarised(np.array(rows, SUMMARY), comparisons)


def _fill_in_absent(domain: Domain, listings: Listings, rows: np.ndarray) -> np.ndarray:
    """Write the rows of chunks that hold only a fill value without mass; return which they are."""
    reader, layout = domain.inputs[0]
    absent = None if listings[0] is None else listings[0].absent
    if absent is None or not absent.any():
        return np.zeros(len(rows), bool)
    values, of_one_value = domain.rules.clean(np.full(1, reader.fill, reader.dtype))
    if values[0] > 0 or of_one_value.fault_at >= 0:
        return np.zeros(len(rows), bool)

    sizes = reduce(np.multiply.outer, map(np.diff, layout.cuts)).ravel()
    rows[absent] = tuple(Summary(0.0, 0.0, 0))
    for kind in ("missing", "negative", "outside"):
        rows[kind][absent] = getattr(of_one_value, kind) * sizes[absent]
    return absent


def _require_faultless(domain: Domain, rows: np.ndarray) -> None:
    """Report the forbidden value that comes first in the stored array, if there is one."""
    faulty = np.flatnonzero(rows["fault_at"] >= 0)[:_MOST_FAULTS].tolist()
    if not faulty:
        return
    place, chunk = min((domain.place(c, int(rows["fault_at"][c])), c) for c in faulty)
    value = float(rows["fault"][chunk])
    raise InputError(domain.rules.error_message(rows, domain.size, value, place.words))


def _require_sound_masses(domain: Domain, rows: np.ndarray) -> None:
    """Refuse a mass that no split could use. The values are clean, so the geometry is at fault."""
    sound = np.isfinite(rows["mass"]) & (rows["mass"] >= 0)
    if not sound.all():
        chunk = int(sound.argmin())
        raise InputError(
            f"the mass of {domain.label} is {rows['mass'][chunk]} in the chunk that starts at "
            f"{domain.place(chunk, 0).words}. Check that its coordinates are finite and in order."
        )


def _report(domain: Domain, rows: np.ndarray) -> None:
    """Log the values that are no errors, but are worth knowing of."""
    size = f"{domain.size:,}"
    for kind in ("missing", "negative"):
        count = int(rows[kind].sum())
        if count:
            log.info("%s of %s values are %s, and have no mass.", f"{count:,}", size, kind)
    expected = domain.rules.packing.expected
    outside = int(rows["outside"].sum())
    if expected is not None and outside:
        log.warning("%s of %s values %s", f"{outside:,}", size, expected.warning)


def compute_masses(
    domain: Domain,
    earlier: Masses | None = None,
    index: MassIndex | None = None,
    needed: np.ndarray | None = None,
    to_draw: bool = False,
) -> Masses:
    """Summarise the chunks, reading only those that neither `earlier` nor `index` still knows.

    Those that are not `needed` are not read either, unless it is for an index, which holds all.
    If they are computed `to_draw` from, the workers keep what fits of the chunks.
    """
    listings = list_inputs(domain)
    now = stamps(listings)
    rows = np.zeros(domain.count, SUMMARY)

    known = _fill_in_absent(domain, listings, rows)
    if earlier is not None and now is not None:
        unchanged = ~known & ~earlier.unread & (now == stamps(earlier.listings))
        rows[unchanged] = earlier.rows[unchanged]
        known = known | unchanged
    indexed = known if index is None else index.recall(domain, now, rows)
    unread = np.zeros(domain.count, bool)
    if needed is not None and index is None:
        unread = ~(known | needed)
        rows[unread] = tuple(Summary(0.0, 0.0, 0))
    wanted = np.flatnonzero(~(known | indexed | unread))

    comparisons: list[Comparison] = []

    def take(chunks: list[int], found: _Summarised) -> None:
        rows[chunks] = found.rows
        comparisons.extend(found.comparisons)

    if len(wanted):
        require_lintdask_everywhere()
        announce_compiling()
        map_chunks(
            "masses", domain, listings, wanted, _summarise, take, "afresh" if to_draw else "no"
        )
        require_unchanged(domain, listings)
    # The index is written before any fault is reported, so that the pass is not lost.
    if index is not None and now is not None and not indexed.all():
        index.remember(domain, now, rows)
    _require_faultless(domain, rows)
    _require_sound_masses(domain, rows)
    if earlier is None or (earlier.unread & ~unread).any():
        _report(domain, rows)
        warn_if_coarse(domain, comparisons)
    return Masses(domain, listings, rows, len(wanted), unread)
