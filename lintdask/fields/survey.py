"""The first pass over a field or a mask: its checksums, its faults, and its range in each place."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..domains.base import Domain, Place
from ..domains.changes import Listings, list_inputs, require_unchanged
from ..domains.lookup import Patches
from ..errors import InputError, LintdaskError
from ..ground.digests import digest
from ..runtime.chunk_tasks import Loads, map_chunks
from .decoding import Decoder
from .grid_field import GridField, Ranges
from .mask_passes import boxes_for_each, joined_boxes
from .matching import Route, Space, find_route
from .opened import Opened
from .reading import keep_shell

#: To rule out a density's chunks, a mask is outlined by so many boxes, and 4 more for each chunk.
_ROUGH_BOXES = 2**10


class _Fault(NamedTuple):
    """A value of a mask that is not between 0 and 1."""

    place: Place
    value: float


class _Look(NamedTuple):
    """What a worker has seen of one chunk; see `Decoded`."""

    checksum: int
    marked: bool
    clashing: bool
    #: Of a mask: the least and the most in each patch, and its first fault.
    ranges: np.ndarray | None
    fault: _Fault | None
    #: If they are asked for: boxes outside which it is 0.
    boxes: np.ndarray | None


def _first_fault(
    domain: Domain, chunk: int, values: np.ndarray, ranges: np.ndarray
) -> _Fault | None:
    slack = domain.rules.packing.zero_slack  # Packing may have moved a 0 or a 1 by this much.
    if not (ranges.min() < -slack or ranges.max() > 1 + slack):
        return None
    at = int(((values < -slack) | (values > 1 + slack)).argmax())
    return _Fault(domain.place(chunk, at), float(values.flat[at]))


def _look(
    name: str,
    decoder: Decoder,
    patches: Patches | None,
    most_boxes: int,
    domain: Domain,
    loads: Loads,
) -> list[_Look]:
    looks = []
    for chunk, supplied in loads:
        found = decoder.decode(domain, chunk, domain.read(chunk, supplied))
        keep_shell(name, domain, chunk, found.values)
        ranges = fault = boxes = None
        if patches is not None:
            ranges = patches.ranges(chunk, found.values)
            fault = _first_fault(domain, chunk, found.values, ranges)
        if most_boxes:
            boxes = domain.boxes_above_zero(chunk, found.values, most_boxes)
        looks.append(_Look(found.checksum, found.marked, found.clashing, ranges, fault, boxes))
    return looks


class _Findings:
    """Gathers the looks on the client."""

    def __init__(self, count: int, patches: Patches | None) -> None:
        self.checksums = np.zeros(count, np.uint64)
        self.ranges = None if patches is None else Ranges(patches, np.zeros((*patches.shape, 2)))
        self.faults: list[_Fault] = []
        self.boxes: dict[int, np.ndarray] = {}
        self.marked = False
        self.clashing = False

    def take(self, chunks: list[int], looks: list[_Look]) -> None:
        for chunk, look in zip(chunks, looks):
            self.checksums[chunk] = look.checksum
            self.marked |= look.marked
            self.clashing |= look.clashing
            if self.ranges is not None:
                self.ranges.ends[self.ranges.patches.of_chunk(chunk)] = look.ranges
            if look.fault is not None:
                self.faults.append(look.fault)
            if look.boxes is not None:
                self.boxes[chunk] = look.boxes


class Survey(NamedTuple):
    """A grid as a field, and what was seen of it."""

    field: GridField
    #: Whether a label may be missing at some point, and whether some label equals the marker.
    may_miss: bool
    clashing: bool


def survey(
    grid: Opened, route: Route, decoder: Decoder, listings: Listings, part: Opened
) -> Survey:
    """Read the chunks of a grid that the points of `part` can need, and hold the field to them."""
    domain = grid.domain
    field = GridField(grid, route, decoder, listings)
    reach = field.reach(part)
    is_mask = decoder.meaning != "values"
    patches = reach.patches() if is_mask else None
    most_boxes = 0
    if decoder.meaning == "mask" and field.needs_outline(part):
        most_boxes = boxes_for_each(_ROUGH_BOXES + 4 * part.domain.count, reach.chunks)

    found = _Findings(domain.count, patches)
    look = partial(_look, field.values.name, decoder, patches, most_boxes)
    map_chunks("mask" if is_mask else "fields", domain, listings, reach.chunks, look, found.take)
    require_unchanged(domain, listings)
    if found.faults:
        place, value = min(found.faults)
        raise InputError(
            f"keep is {value:.6g} at {place.words}, but must lie between 0 and 1. Divide it by its "
            "largest value, or compare it with a threshold."
        )

    fingerprint = digest(domain.geometry(), found.checksums)
    if field.values.turn and not domain.constant:
        fingerprint = digest(fingerprint, field.values.turn)
    field.values.checksums = found.checksums
    field.ranges = found.ranges
    if most_boxes:
        field.rough_boxes = joined_boxes(domain, found.boxes)
    field.source = {"kind": "grid", **grid.record(listings, fingerprint)}
    may_miss = found.marked or not reach.covered
    return Survey(field, may_miss, found.clashing)


def was_source(
    recorded: Mapping[str, Any], grid: Opened, part: Opened, space: Space, is_mask: bool
) -> bool:
    """Return whether a grid is what a record without a `match` says, if it is opened as then."""
    try:
        former = copy.copy(grid) if grid.fitting is None else grid.fitting.as_formerly()
        former.attrs = {}  # Angles were numbers like any other.
        route = find_route(former, space, "it")
        decoder = Decoder("mask") if is_mask else Decoder.of_values([former.domain])
        listings = list_inputs(former.domain)
        found = survey(former, route, decoder, listings, part)
        if found.may_miss and found.clashing and (wider := decoder.widened()):
            found = survey(former, route, wider, listings, part)
    except LintdaskError:
        return False
    return all(found.field.source.get(key) == recorded.get(key) for key in ("fingerprint", "crs"))
