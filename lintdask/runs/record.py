"""A run's record: what was asked for, what was drawn from, and whether it is all there."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..fields.catalogue import Catalogue
from ..fields.columns import Column
from ..ground.digests import digest
from ..options.records import SampleOptions
from ..runtime.versions import library_versions, release
from ..sampling.density import Density, columns_of, described
from ..sampling.masses import Masses, list_inputs, listing_digest
from ..sampling.plan import Plan, Thinning

#: Format 2 adds `extras`, `keep`, `thinning` and the option `counts`. A run that needs none of
#: them is written as format 1.
FORMAT = 2
_ADDED = ("extras", "keep", "thinning")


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
    #: The `name` of each column, with its `units` and `calendar` where they are known.
    columns: list[dict[str, str]]
    #: The sampling options as they were given, without the seed.
    options: dict[str, Any]
    #: For each grid or set of boxes: its `source`, `shape`, `chunks`, `options`, the
    #: `fingerprint` of its axes and values, the `listing` of its stored objects, and any `crs`.
    sources: list[dict[str, Any]]
    versions: dict[str, str]
    #: See `versions.Release.signature`.
    signature: str
    #: A digest of the stored split.
    split: str
    #: The columns beside the coordinates; see `fields.columns`. A field has its `sources`.
    extras: list[Column] = field(default_factory=list)
    #: For each grid or set of boxes, the `kind` and the source of what thins it.
    keep: list[dict[str, Any]] = field(default_factory=list)
    #: Of thinned points: their proposals' `seed` and `block_rows`, and a digest of the `pieces`.
    #: The split is then that of the proposals.
    thinning: dict[str, Any] | None = None

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_rows)

    def rows(self, block: int) -> int:
        return min(self.block_rows, self.n - block * self.block_rows)

    def plan(self, shares: np.ndarray, pieces: np.ndarray | None = None) -> Plan:
        qmc, shuffle = self.options["qmc"], self.options["shuffle"]
        k, rounded = len(self.columns), self.options.get("counts") == "rounded"
        plan = Plan(self.seed, k, self.dtype, qmc, shuffle, self.block_rows, shares, rounded)
        if self.thinning is None or pieces is None:
            return plan
        own = {name: self.thinning[name] for name in ("seed", "block_rows")}
        proposals = replace(plan, shuffle=False, **own)
        return Thinning(proposals, pieces).plan(self.seed, shuffle, self.block_rows)

    def has_plan(self, plan: Plan) -> bool:
        return (digest_split(plan.proposals.shares), _thinning(plan)) == (self.split, self.thinning)

    def as_dict(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if self.format > 1 or k not in _ADDED}

    def as_json(self) -> bytes:
        return json.dumps(self.as_dict(), indent=2, sort_keys=True).encode()

    @classmethod
    def parse(cls, data: bytes, where: object) -> "Record":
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
            names = (each.name for each in fields(cls) if version != 1 or each.name not in _ADDED)
            return cls(**{name: stored[name] for name in names})
        except (KeyError, TypeError):
            raise RunError(
                f"the record of {where} is damaged. Delete the run, and write it again."
            ) from None


def digest_split(shares: np.ndarray) -> str:
    return f"{digest(shares):016x}"


def sampling_options(options: SampleOptions) -> dict[str, Any]:
    left_out = ("seed", "counts") if options.counts == "random" else ("seed",)
    return {name: value for name, value in asdict(options).items() if name not in left_out}


def _thinning(plan: Plan) -> dict[str, Any] | None:
    if plan.thinning is None:
        return None
    proposals, pieces = plan.proposals, digest_split(plan.thinning.pieces)
    return {"seed": proposals.seed, "block_rows": proposals.block_rows, "pieces": pieces}


def _describe(part: Density, masses: Masses) -> dict[str, Any]:
    return described(part, masses.listings, masses.fingerprint())


def _fingerprints(sources: Sequence[Mapping[str, Any]]) -> list[str]:
    return [source["fingerprint"] for source in sources]


def new_record(catalogue: Catalogue, options: SampleOptions, plan: Plan, container: str) -> Record:
    sources = [_describe(*pair) for pair in zip(catalogue.parts, catalogue.masses)]
    extras, keep = catalogue.extras(plan), [each.record for each in catalogue.ready_masks]
    content: dict[str, Any] = {
        "n": plan.n,
        "seed": plan.seed,
        "dtype": plan.dtype,
        "block_rows": plan.block_rows,
        "columns": columns_of(catalogue.parts),
        "options": sampling_options(options),
        "signature": release(plan.qmc, plan.shuffle).signature,
        "split": digest_split(plan.proposals.shares),
    }
    identity: list[object] = [content, _fingerprints(sources)]
    version = 1
    if extras or keep or plan.rounded:
        columns = [each | {"sources": _fingerprints(each.get("sources", []))} for each in extras]
        identity, version = [*identity, columns, _fingerprints(keep), _thinning(plan)], 2
    name = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]
    content |= {"extras": extras, "keep": keep, "thinning": _thinning(plan)}
    return Record(
        version, container, False, name, sources=sources, versions=library_versions(), **content
    )


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted({*old, *new}):
        if old.get(name) != new.get(name):
            before, after = (
                json.dumps(side.get(name)).replace("null", "not set") for side in (old, new)
            )
            yield f"{name} was {before} and is now {after}"


def option_changes(record: Record, catalogue: Catalogue, options: SampleOptions) -> list[str]:
    """Name the options that differ from the record's. No seed means the record's."""
    seed = record.seed if options.seed is None else options.seed
    old, new = {**record.options, "seed": record.seed}, {**sampling_options(options), "seed": seed}
    old["the list of further columns"] = [column["name"] for column in record.extras]
    new["the list of further columns"] = catalogue.columns.names
    old["keep"] = record.keep[0]["source"] if record.keep and not catalogue.masks else None
    new["keep"] = "given" if catalogue.masks and not record.keep else None
    return list(_changes(old, new))


def is_plainly_same(record: Record, catalogue: Catalogue) -> bool:
    """Return whether the stores' listings show that nothing has changed, without reading values."""
    parts, recorded = catalogue.parts, [record.sources, record.keep]
    now = [
        [listing_digest(part.domain, list_inputs(part.domain)) for part in parts],
        [mask.listing() for mask in catalogue.masks],
        *catalogue.columns.listings(),
    ]
    recorded += [column.get("sources", []) for column in record.extras]
    then = [[source["listing"] for source in sources] for sources in recorded]
    same_system = (s.get("crs") in (None, p.domain.crs) for s, p in zip(record.sources, parts))
    return not any(None in each for each in now) and now == then and all(same_system)


def _source_changes(old: Mapping[str, Any], new: Mapping[str, Any], what: str) -> list[str]:
    before, after = (
        {name: side.get(name) for name in ("source", "shape", "chunks")} | side.get("options", {})
        for side in (old, new)
    )
    named = [f"for {what}, {each}" if what else each for each in _changes(before, after)]
    source = f"{what} ({new['source']})" if what else f"the grid {new['source']}"
    return named or [f"the values or coordinates of {source} have changed"]


def _companion_changes(record: Record, catalogue: Catalogue) -> Iterator[str]:
    pairs = [("keep", record.keep, [each.record for each in catalogue.ready_masks])]
    for old, new in zip(record.extras, catalogue.ready_columns.extras):
        what = f"the column {old['name']}"
        pairs.append((what, old.get("sources", []), new.get("sources", [])))
        before, after = (
            {k: v for k, v in c.items() if k not in ("sources", "value")} for c in (old, new)
        )
        yield from (f"for {what}, {each}" for each in _changes(before, after))
    for what, old_sources, new_sources in pairs:
        for a, b in zip(old_sources, new_sources):
            if (a["fingerprint"], a.get("crs")) != (b["fingerprint"], b.get("crs")):
                yield from _source_changes(a, b, what)


def source_changes(record: Record, catalogue: Catalogue) -> list[str]:
    """Name how the densities, fields and masks differ from the record's. A copy does not."""
    parts = catalogue.parts
    if len(parts) != len(record.sources):
        return [f"it was drawn from {len(record.sources)} grids or sets of boxes, not {len(parts)}"]
    changes = list(_changes({"columns": record.columns}, {"columns": columns_of(parts)}))
    for old, part, masses in zip(record.sources, parts, catalogue.masses):
        new = _describe(part, masses)
        if "crs" in old and old["crs"] != new.get("crs", old["crs"]):
            changes += _changes({"crs": old["crs"]}, {"crs": new["crs"]})
        if old["fingerprint"] not in (f"{each:016x}" for each in masses.fingerprints()):
            changes += _source_changes(old, new, "")
    return changes or list(dict.fromkeys(_companion_changes(record, catalogue)))


def release_changes(record: Record) -> list[str]:
    """Name the versions that differ, if this installation would draw other points."""
    if record.signature == release(record.options["qmc"], record.options["shuffle"]).signature:
        return []
    versions = ", ".join(_changes(record.versions, library_versions()))
    return [f"this installation would draw other points ({versions or 'another build'})"]
