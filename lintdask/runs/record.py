"""A run's record: what was asked for, what was drawn from, and whether it is all there."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ..domains.reader import digest
from ..errors import InputError, RunError
from ..options.records import SampleOptions
from ..sampling.density import Density, columns_of
from ..sampling.masses import Masses, stamps
from ..sampling.plan import Plan
from ..sampling.versions import library_versions, release

FORMAT = 1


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

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_rows)

    def rows(self, block: int) -> int:
        return min(self.block_rows, self.n - block * self.block_rows)

    def plan(self, shares: np.ndarray) -> Plan:
        qmc, shuffle = self.options["qmc"], self.options["shuffle"]
        return Plan(self.seed, len(self.columns), self.dtype, qmc, shuffle, self.block_rows, shares)

    def as_json(self) -> bytes:
        return json.dumps(asdict(self), indent=2, sort_keys=True).encode()

    @classmethod
    def parse(cls, data: bytes, where: object) -> "Record":
        try:
            stored = json.loads(data)
        except ValueError:
            stored = None
        version = stored.get("format") if isinstance(stored, dict) else None
        if isinstance(version, int) and version != FORMAT:
            raise InputError(
                f"{where} is a run of format {version}, but this lintdask reads format {FORMAT}. "
                "Upgrade lintdask."
            )
        try:
            return cls(**{field.name: stored[field.name] for field in fields(cls)})
        except (KeyError, TypeError):
            raise RunError(
                f"the record of {where} is damaged. Delete the run, and write it again."
            ) from None


def digest_split(shares: np.ndarray) -> str:
    return f"{digest(shares):016x}"


def sampling_options(options: SampleOptions) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if name != "seed"}


def _describe(part: Density, masses: Masses) -> dict[str, Any]:
    layout, listed = masses.domain.inputs[0][1], stamps(masses.listings)
    return {
        "source": masses.domain.label,
        "shape": [span.stop - span.start for span in layout.whole],
        "chunks": list(layout.largest),
        "options": part.options,
        "fingerprint": f"{masses.fingerprint():016x}",
        "listing": listing_digest(part, listed),
    } | ({"crs": part.domain.crs} if part.domain.crs else {})


def listing_digest(part: Density, listed: np.ndarray | None) -> str | None:
    """Return what is equal only while a stored grid is the same and is read in the same way."""
    domain = part.domain
    if listed is None or not all(reader.indexable for reader, _ in domain.inputs):
        return None
    cuts = domain.inputs[0][1].cuts
    reading = domain.geometry(), domain.units, *cuts, *domain.rules.additions
    return f"{digest(domain.inputs[0][0].identity, listed, *reading):016x}"


def new_record(
    parts: Sequence[Density],
    all_masses: Sequence[Masses],
    options: SampleOptions,
    plan: Plan,
    container: str,
) -> Record:
    sources = [_describe(part, masses) for part, masses in zip(parts, all_masses)]
    content: dict[str, Any] = {
        "n": plan.n,
        "seed": plan.seed,
        "dtype": plan.dtype,
        "block_rows": plan.block_rows,
        "columns": columns_of(parts),
        "options": sampling_options(options),
        "signature": release(plan.qmc, plan.shuffle).signature,
        "split": digest_split(plan.shares),
    }
    identity = json.dumps([content, [s["fingerprint"] for s in sources]], sort_keys=True)
    name = hashlib.sha256(identity.encode()).hexdigest()[:24]
    return Record(
        FORMAT, container, False, name, sources=sources, versions=library_versions(), **content
    )


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted({*old, *new}):
        if old.get(name) != new.get(name):
            before, after = (
                json.dumps(side.get(name)).replace("null", "not set") for side in (old, new)
            )
            yield f"{name} was {before} and is now {after}"


def option_changes(record: Record, options: SampleOptions) -> list[str]:
    """Name the sampling options that differ from the record's. No seed means the record's."""
    seed = record.seed if options.seed is None else options.seed
    old, new = {**record.options, "seed": record.seed}, {**sampling_options(options), "seed": seed}
    return list(_changes(old, new))


def source_changes(
    record: Record, parts: Sequence[Density], all_masses: Sequence[Masses]
) -> list[str]:
    """Name how the densities differ from the record's. A copy in another place does not."""
    if len(parts) != len(record.sources):
        return [f"it was drawn from {len(record.sources)} grids or sets of boxes, not {len(parts)}"]
    changes = list(_changes({"columns": record.columns}, {"columns": columns_of(parts)}))
    for old, part, masses in zip(record.sources, parts, all_masses):
        new = _describe(part, masses)
        if "crs" in old and old["crs"] != new.get("crs", old["crs"]):
            changes += _changes({"crs": old["crs"]}, {"crs": new["crs"]})
        if old["fingerprint"] not in (f"{each:016x}" for each in masses.fingerprints()):
            before, after = (
                {**{name: side[name] for name in ("source", "shape", "chunks")}, **side["options"]}
                for side in (old, new)
            )
            named = list(_changes(before, after))
            changes += named or [
                f"the values or coordinates of the grid {new['source']} have changed"
            ]
    return changes


def release_changes(record: Record) -> list[str]:
    """Name the versions that differ, if this installation would draw other points."""
    if record.signature == release(record.options["qmc"], record.options["shuffle"]).signature:
        return []
    versions = ", ".join(_changes(record.versions, library_versions()))
    return [f"this installation would draw other points ({versions or 'another build'})"]
