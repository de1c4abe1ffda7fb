"""A run's record: what was asked for, what was drawn from, and whether it is all there."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..fields.entries import Entry, Heading, headings_of
from ..fields.opened import columns_of
from ..ground.digests import as_text, digest
from ..options.records import SampleOptions
from ..runtime.rows import Blocks
from ..runtime.versions import library_versions, release
from ..sampling.pipeline import Ready
from ..sampling.plan import SHARE, Plan, Thinning

#: Format 2 adds `extras`, `keep`, `thinning` and the option `counts`. In format 3, proposals may be
#: narrowed, and a stored region may be in a `crs` of its own. In format 4, narrowed proposals are
#: in strata. A run has the lowest that will do.
FORMAT = 4
_ADDED = ("extras", "keep", "thinning")
#: A share as it is stored without its stratum.
_STORED_SHARE = np.dtype([("chunk", "<i8"), ("count", "<i8"), ("start", "<f8"), ("step", "<f8")])


def _converted(shares: np.ndarray, dtype: np.dtype) -> np.ndarray:
    converted = np.zeros(len(shares), dtype)
    for name in set(shares.dtype.names or ()).intersection(dtype.names or ()):
        converted[name] = shares[name]
    return converted


def _has_strata(plan: Plan) -> bool:
    return plan.thinning is not None and plan.thinning.narrowed_for is not None


def stored_split(plan: Plan) -> np.ndarray:
    """Return the split as a run stores it. Of thinned points, it is that of their proposals."""
    shares = plan.proposals.shares
    if _has_strata(plan):
        return shares
    assert not shares["stratum"].any(), "only narrowed proposals are stored with their strata"
    return _converted(shares, _STORED_SHARE)


def array_digest(array: np.ndarray) -> str:
    """Return what a record holds to vouch for an array that is stored beside it."""
    return as_text(digest(array))


@dataclass(frozen=True)
class Record:
    """Stored as JSON, field for field. It holds no time or host, so equal runs are equal bytes."""

    format: int
    #: "zarr" or "parquet".
    container: str
    complete: bool
    #: Equal for two runs exactly when their blocks are.
    id: str
    n: int
    seed: int
    dtype: str
    block_rows: int
    #: The `name` of each coordinate, with its `units` and `calendar` where they are known.
    columns: list[dict[str, str]]
    #: The sampling options as they were given, without the seed.
    options: dict[str, Any]
    #: For each density: its `source`, `shape`, `chunks`, `options`, the `fingerprint` of its axes
    #: and values, the `listing` of its stored objects, and any `crs`.
    sources: list[dict[str, Any]]
    #: For a person to read. They are no part of the `id`, and never make a run count as changed.
    versions: dict[str, str]
    #: See `versions.Release.signature`.
    signature: str
    #: A digest of the stored split.
    split: str
    #: The columns beside the coordinates. A field has its `sources`.
    extras: list[Entry] = field(default_factory=list)
    #: For each density, the `kind` and the source of what thins it.
    keep: list[dict[str, Any]] = field(default_factory=list)
    #: Of thinned points: their proposals' `seed`, the length of a piece as `block_rows`, a digest
    #: of the `pieces`, and whether they were `narrowed`. The earliest runs do not say that. In
    #: format 4: how many points they were `narrowed_for`.
    thinning: dict[str, Any] | None = None

    @property
    def in_blocks(self) -> Blocks:
        """How its rows are cut."""
        return Blocks(self.n, self.block_rows)

    @property
    def blocks(self) -> int:
        return self.in_blocks.number

    def rows(self, block: int) -> int:
        """Return how many rows a block has."""
        return len(self.in_blocks.span(block))

    @property
    def headings(self) -> list[Heading]:
        """Of the coordinates, and of each further column that holds numbers."""
        return headings_of(self.columns, self.dtype, self.extras)

    def plan(self, split: np.ndarray, pieces: np.ndarray | None = None) -> Plan:
        """Return the plan, given the arrays that are stored beside the record."""
        shares = _converted(split, SHARE)
        if self.thinning is None or pieces is None:
            return Plan(self.seed, shares)
        proposals = Plan(self.thinning["seed"], shares)
        thinning = Thinning(
            proposals, self.thinning["block_rows"], pieces, self.thinning.get("narrowed_for")
        )
        return thinning.plan(self.seed)

    @property
    def is_narrowed_otherwise(self) -> bool:
        """Whether its proposals came from fragments that this lintdask does not make."""
        return self.format == 3 and self.thinning is not None and self.thinning["narrowed"]

    def has_plan(self, plan: Plan) -> bool:
        """Return whether a plan is the one that it was made of."""
        same_thinning = _telling(_thinning(plan)) == _telling(self.thinning)
        return same_thinning and array_digest(stored_split(plan)) == self.split

    def as_dict(self) -> dict[str, Any]:
        stored = asdict(self)
        return {name: stored[name] for name in _names_in(self.format)}

    def as_json(self) -> bytes:
        return json.dumps(self.as_dict(), indent=2, sort_keys=True).encode()

    @classmethod
    def parse(cls, data: bytes, where: object) -> "Record":
        """Return the record that the run at `where` has stored."""
        try:
            stored = json.loads(data)
        except ValueError:
            stored = None
        version = stored.get("format") if isinstance(stored, dict) else None
        if isinstance(version, int) and version not in range(1, FORMAT + 1):
            raise InputError(
                f"{where} is a run of format {version}, but this lintdask reads format {FORMAT}. "
                "Upgrade lintdask."
            )
        try:
            return cls(**{name: stored[name] for name in _names_in(version)})
        except (KeyError, TypeError):
            raise RunError(
                f"the record of {where} is damaged. Delete the run, and write it again."
            ) from None


def _names_in(version: object) -> list[str]:
    """Return the fields that a record of some format has."""
    names = [each.name for each in fields(Record)]
    return [name for name in names if name not in _ADDED] if version == 1 else names


def sampling_options(options: SampleOptions) -> dict[str, Any]:
    """Return the options as a record holds them."""
    recorded = asdict(options)
    del recorded["seed"]
    if options.counts == "random":
        del recorded["counts"]  # Format 1 has no such option.
    return recorded


def _thinning(plan: Plan) -> dict[str, Any] | None:
    if plan.thinning is None:
        return None
    thinning = {
        "seed": plan.proposals.seed,
        "block_rows": plan.thinning.piece_rows,
        "pieces": array_digest(plan.thinning.pieces),
        "narrowed": _has_strata(plan),
    }
    if _has_strata(plan):
        thinning["narrowed_for"] = plan.thinning.narrowed_for
    return thinning


def _telling(thinning: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return a record's `thinning` as it is compared: it is the same if it does not say "no"."""
    if thinning is None or thinning.get("narrowed"):
        return thinning
    return {key: value for key, value in thinning.items() if key != "narrowed"}


def _masks_of(ready: Ready) -> list[dict[str, Any]]:
    """Return what a record says of the mask of each density."""
    pairs = zip(ready.masks, ready.request.masks)
    return [mask.record() | {"match": pending.match()} for mask, pending in pairs]


def _format(
    extras: list[Entry], keep: list[dict[str, Any]], options: SampleOptions, plan: Plan
) -> int:
    if _has_strata(plan):
        return 4
    if any(each["kind"] == "geometry" and "crs" in each for each in keep):
        return 3
    return 2 if extras or keep or options.counts != "random" else 1


def sources_of(ready: Ready) -> list[dict[str, Any]]:
    """Return what a record says of each density."""
    pairs = zip(ready.request.parts, ready.inputs.masses)
    return [part.record(masses.listings, masses.fingerprint()) for part, masses in pairs]


def _fingerprints(sources: Sequence[Mapping[str, Any]]) -> list[str]:
    return [source["fingerprint"] for source in sources]


def new_record(ready: Ready, plan: Plan, container: str) -> Record:
    """Return the record of an unfinished run."""
    options = ready.request.options
    sources = sources_of(ready)
    extras = ready.entries(plan)
    keep = _masks_of(ready)
    draw: dict[str, Any] = {
        "n": plan.n,
        "seed": plan.seed,
        "dtype": options.dtype,
        "block_rows": ready.block_rows(plan),
        "columns": columns_of(ready.request.parts),
        "options": sampling_options(options),
        "signature": release(ready.allocation.quasi, options.shuffle).signature,
        "split": array_digest(stored_split(plan)),
    }

    # The id goes by the sources' fingerprints alone, so that a copy of a store gives the same.
    identity: list[object] = [draw, _fingerprints(sources)]
    version = _format(extras, keep, options, plan)
    if version > 1:
        columns = [each | {"sources": _fingerprints(each.get("sources", []))} for each in extras]
        identity += [columns, _fingerprints(keep), _telling(_thinning(plan))]
    return Record(
        format=version,
        container=container,
        complete=False,
        id=hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24],
        sources=sources,
        versions=library_versions(),
        extras=extras,
        keep=keep,
        thinning=_thinning(plan),
        **draw,
    )
