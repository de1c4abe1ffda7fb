"""`lintdask info`: how a density was understood, and what state a run is in.

Each thing is first described as a dict, which `--json` prints, and the text is made of that.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..domains.words import Lines
from ..fields.entries import ROW_ORDER
from ..options.records import CatalogueOptions, SampleOptions
from ..runs.stored import StoredRun
from ..sampling.density import Density
from ..sampling.gaps import warn_of_gaps_unread
from ..sampling.masses import relative_masses
from ..sources.companions import open_request
from ..wording import counted, format_bytes, shortened


def _aligned(lines: Lines) -> str:
    width = max(len(heading) for heading, _ in lines)
    return "\n".join(f"{heading:<{width}}  {text}" for heading, text in lines)


def _pairs(mapping: Mapping[str, Any], between: str = "=") -> str:
    return ", ".join(f"{name}{between}{value}" for name, value in mapping.items())


def _match_lines(heading: str, match: Mapping[str, Any]) -> Lines:
    """Say how a field or a mask is laid over a density."""
    axes = [own if own == theirs else f"{own} as {theirs}" for own, theirs in match["axes"].items()]
    lines = [(heading, f"on {', '.join(axes)}, by {match['by']}")]
    lines += [("", f"selected: {words}") for words in match.get("selected", [])]
    if "interpolation" in match:
        reason = f", {match['reason']}" if "reason" in match else ""
        lines.append(("", f"{match['interpolation']} interpolation{reason}"))
    return lines


def _matches_lines(info: Mapping[str, Any]) -> Lines:
    return [line for each in info.get("matches", {}).items() for line in _match_lines(*each)]


# ---- A density ----


def _of_values(density: Density) -> dict[str, Any]:
    """Return what shows only when the values are read."""
    masses = density.masses()
    weights = relative_masses([masses])
    total = weights.total()
    has_mass = bool(weights.relative.any())
    # A log-density's mass may be beyond what a float, or JSON, can hold.
    is_held = math.isfinite(total) and (total > 0 or not has_mass)
    return {
        "total_mass": total if is_held else None,
        "log_total_mass": weights.log_total() if has_mass else None,
        "missing_count": int(masses.rows["missing"].sum()),
        "negative_count": int(masses.rows["negative"].sum()),
        "empty_chunks": int(np.count_nonzero(masses.rows["mass"] == 0)),
    }


def describe_density(density: Density, with_mass: bool) -> dict[str, Any]:
    info = density.domain.words().facts() | density.refinement
    if density.notes:
        info["notes"] = density.notes
    if with_mass:
        if density.domain.bounds is None:  # Otherwise its own facts have them.
            info["bounds"] = density.bounds
        info |= _of_values(density)
    return info


def describe_matches(density: Density, laid: CatalogueOptions) -> dict[str, Any]:
    """Return how any fields and mask are matched to a density, and warn of what they leave out."""
    if not laid.given():
        return {}
    request = open_request([density], SampleOptions(n=1), laid)
    warn_of_gaps_unread(request)
    return {"matches": request.matches()}


def density_text(density: Density, info: dict[str, Any]) -> str:
    lines = density.domain.words().lines(info)
    if "error" in info:
        made = f"an estimated error of {info['error']:.2g}, in {info['evaluations']:,} evaluations"
        lines.append(("refined to", made))
    for kind in ("missing", "negative"):
        count = f"{info[f'{kind}_count']:,} values; " if f"{kind}_count" in info else ""
        rule = "taken as zero" if info[kind] == "zero" else "an error"
        lines.append((kind, count + rule))
    if "total_mass" in info:
        total = info["total_mass"]
        mass = f"exp({info['log_total_mass']:.12g})" if total is None else f"{total:.12g}"
        lines.append(("total mass", f"{mass}; {counted(info['empty_chunks'], 'empty chunk')}"))
    lines += [("note", note) for note in density.notes]
    return _aligned(lines + _matches_lines(info))


# ---- A run ----


def _state(run: StoredRun) -> str:
    if not run.record.complete:
        return "unfinished"
    return "complete" if run.is_whole() else "damaged"


def describe_run(run: StoredRun) -> dict[str, Any]:
    state = _state(run)
    return {
        "kind": "run",
        "target": str(run.folder),
        "state": state,
        "complete": state == "complete",
        "blocks": run.record.blocks,
        "blocks_written": int(np.count_nonzero(run.claimed()["size"])),
        "record": run.record.as_dict(),
    }


def _name_with(column: Mapping[str, Any], key: str) -> str:
    """Return, say, "x (kpc)"."""
    return f"{column['name']} ({column[key]})" if key in column else column["name"]


def _source_lines(heading: str, source: Mapping[str, Any]) -> Lines:
    lines = [(heading, f"{source['source']} (fingerprint {source['fingerprint']})")]
    if "crs" in source:
        lines.append(("", f"in {shortened(source['crs'])}"))
    if source.get("options"):
        lines.append(("", _pairs(source["options"])))
    if "match" in source:
        lines += _match_lines("", source["match"])
    return lines


def run_text(info: dict[str, Any]) -> str:
    record = info["record"]
    state = f"{info['state']}: {info['blocks_written']:,} of {counted(info['blocks'], 'block')}"
    if not info["complete"]:
        state += "; repeat its command to finish it"
    extras = record.get("extras", [])
    columns = [_name_with(column, "units") for column in record["columns"]]
    columns += [_name_with(column, "dtype") for column in extras]
    options = record["options"]
    lines = [
        ("run", f"{info['target']} (format {record['format']})"),
        ("state", state),
        ("points", f"{record['n']:,} of {record['dtype']}, in blocks of {record['block_rows']:,}"),
        ("columns", ", ".join(columns)),
        ("row order", "random" if options["shuffle"] else ROW_ORDER),
        ("seed", str(record["seed"])),
        ("options", _pairs({name: value for name, value in options.items() if value})),
    ]
    for source in record["sources"]:
        lines += _source_lines("source", source)
    for column in extras:
        for source in column.get("sources", []):
            lines += _source_lines(f"field {column['name']}", source)
    for source in record.get("keep", []):
        lines += _source_lines("keep", source)
    lines.append(("versions", _pairs(record["versions"], " ")))
    return _aligned(lines)


# ---- A job ----


def dry_run_text(plan: dict[str, Any]) -> str:
    count = f"about {plan['n']:,}" if plan["n_is_expected"] else f"{plan['n']:,}"
    blocks = f"{counted(plan['blocks'], 'block')} of {plan['block_rows']:,}"
    lines = [
        ("points", f"{count} a run, in {blocks}"),
        ("columns", ", ".join(plan["columns"])),
        *_matches_lines(plan),
        ("output size", format_bytes(plan["output_bytes"])),
        ("worker memory", f"{format_bytes(plan['worker_bytes'])} or more"),
    ]
    if plan["kept_bytes"]:
        lines.append(("kept in memory", f"up to {format_bytes(plan['kept_bytes'])} of the grid"))
    if plan["spool_bytes"]:
        size = format_bytes(plan["spool_bytes"])
        lines.append(("unpacked files", f"{size} or more, in each machine's scratch folder"))
    for run in plan["runs"]:
        seed = "a fresh seed" if run["seed"] is None else f"seed {run['seed']}"
        lines.append(("target", f"{run['target']} ({run['status']}; {seed})"))
    return f"{plan['grid']}\n{_aligned(lines)}\nThe job is valid. Nothing was written."
