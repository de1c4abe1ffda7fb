"""`lintdask info`: how a grid was understood, and what state a run is in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..domains.lattice.domain import Lattice
from ..domains.placed.domain import PlacedLattice
from ..fields.columns import ROW_ORDER
from ..runs.stored import StoredRun
from ..sampling.density import Density
from ..sampling.masses import absolute, relative_masses


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _placement(lattice: PlacedLattice) -> dict[str, Any]:
    columns = [
        {
            "name": lattice.dims[c],
            "bounds": lattice.bounds[c],
            "units": lattice.units[c].get("units"),
        }
        for c in lattice.columns
    ]
    return {"kind": lattice.placement.kind, "weighted": lattice.weighted, "columns": columns}


def describe_grid(grid: Density[Lattice], with_mass: bool) -> dict[str, Any]:
    lattice = grid.domain
    reader, rules = lattice.reader, lattice.rules
    info: dict[str, Any] = {
        "kind": "grid",
        "source": lattice.label,
        "dims": grid.dims,
        "shape": lattice.shape,
        "dtype": str(reader.dtype),
        "quantity": rules.quantity,
        "interpolation": "constant" if lattice.axes[0].constant else "linear",
        "missing": rules.missing,
        "negative": rules.negative,
        "fill_values": [fill for fill in rules.packing.fills if math.isfinite(fill)],
        "stored_chunks": reader.stored and lattice.of_kept(reader.stored.largest),
        "chunks": lattice.of_kept(lattice.layout.largest),
        "chunk_count": lattice.count,
        "axes": [
            {
                "name": axis.name,
                "size": axis.size,
                "units": axis.units,
                "bounds": axis.bounds,
                "descending": axis.descending,
                "centering": "cell" if axis.cell_centred else "vertex",
                "measure": axis.measure,
                "period": axis.period or None,
                "reasons": axis.reasons,
            }
            for axis in lattice.axes
        ],
        "placement": _placement(lattice) if isinstance(lattice, PlacedLattice) else None,
        "crs": lattice.crs,
        "notes": grid.notes,
    }
    return info | (_mass(grid) if with_mass else {})


def describe_boxes(boxes: Density, with_mass: bool) -> dict[str, Any]:
    (reader, layout), rules = boxes.domain.inputs[0], boxes.domain.rules
    info = {
        "kind": "boxes",
        "source": reader.label,
        "dims": boxes.dims,
        "boxes": reader.shape[0],
        "quantity": rules.quantity,
        "missing": rules.missing,
        "negative": rules.negative,
        "chunks": layout.largest[0],
        "chunk_count": layout.count,
        **boxes.refinement,
    }
    return info | ({"bounds": boxes.bounds, **_mass(boxes)} if with_mass else {})


def _mass(density: Density) -> dict[str, Any]:
    found = density.masses()
    masses, log_unit = relative_masses([found])
    relative = math.fsum(masses)
    total = float(absolute(relative, log_unit))
    return {
        # A log-density's mass may be beyond what a float, or JSON, can hold.
        "total_mass": total if math.isfinite(total) and (total or not relative) else None,
        "log_total_mass": math.log(relative) + log_unit if relative else None,
        "missing_count": int(found.rows["missing"].sum()),
        "negative_count": int(found.rows["negative"].sum()),
        "empty_chunks": int(np.count_nonzero(found.rows["mass"] == 0)),
    }


def _times(shape: Sequence[int]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def _brief(crs: str) -> str:
    return crs if len(crs) < 72 else f"{crs[:70]}…"


def _rows(rows: list[tuple[str, Any]]) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows)


def grid_text(info: dict[str, Any]) -> str:
    stored = f" (stored as {_times(info['stored_chunks'])})" if info["stored_chunks"] else ""
    rows = [
        ("grid", info["source"]),
        ("values", f"{_times(info['shape'])} {info['dtype']}, read as {info['quantity']}"),
        ("interpolation", info["interpolation"]),
        ("chunks", f"{info['chunk_count']:,} of {_times(info['chunks'])}{stored}"),
    ]
    for axis in info["axes"]:
        kind = "cells" if axis["centering"] == "cell" else "vertices"
        low, high = axis["bounds"]
        span = f"from {low:.9g} to {high:.9g} {axis['units'] or ''}".strip()
        words = [f"{axis['size']:,} {kind} {span}", f"{axis['measure']} measure"]
        words += ["descending"] * axis["descending"]
        words += [f"period {axis['period']:g}"] if axis["period"] else []
        rows.append((f"axis {axis['name']}", ", ".join(words)))
        rows += [("", f"- {reason}") for reason in axis["reasons"]]
    if placement := info["placement"]:
        unit = "weighed by their pixels' sizes" if placement["weighted"] else "for a pixel each"
        rows.append(("placed by", f"{placement['kind']}; values are {unit}"))
        for column in placement["columns"]:
            span = "from {:.9g} to {:.9g}".format(*column["bounds"])
            rows.append(("", f"{column['name']} {span} {column['units'] or ''}".rstrip()))
    rows += [("system", _brief(info["crs"]))] if info["crs"] else []
    return _rows(rows + _value_rows(info) + [("note", note) for note in info["notes"]])


def boxes_text(info: dict[str, Any]) -> str:
    rows = [
        ("boxes", info["source"]),
        ("values", f"{info['boxes']:,} boxes, read as {info['quantity']}"),
        ("chunks", f"{info['chunk_count']:,} of {info['chunks']:,} boxes"),
    ]
    spans = ("from {:.9g} to {:.9g}".format(*ends) for ends in info.get("bounds", ()))
    rows += [(f"axis {name}", next(spans, "")) for name in info["dims"]]
    if "error" in info:
        made = f"an estimated error of {info['error']:.2g}, in {info['evaluations']:,} evaluations"
        rows.append(("refined to", made))
    return _rows(rows + _value_rows(info))


def _value_rows(info: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for kind in ("missing", "negative"):
        count = f"{info[f'{kind}_count']:,} values; " if f"{kind}_count" in info else ""
        rows.append((kind, count + ("taken as zero" if info[kind] == "zero" else "an error")))
    if "total_mass" in info:
        total = info["total_mass"]
        mass = f"exp({info['log_total_mass']:.12g})" if total is None else f"{total:.12g}"
        rows.append(("total mass", f"{mass}; {_counted(info['empty_chunks'], 'empty chunk')}"))
    return rows


def describe_run(run: StoredRun) -> dict[str, Any]:
    state = "unfinished" if not run.record.complete else "complete" if run.is_whole() else "damaged"
    return {
        "kind": "run",
        "target": str(run.folder),
        "state": state,
        "complete": state == "complete",
        "blocks": run.record.blocks,
        "blocks_written": int(np.count_nonzero(run.claimed()["size"])),
        "record": run.record.as_dict(),
    }


def run_text(info: dict[str, Any]) -> str:
    record = info["record"]
    state = f"{info['state']}: {info['blocks_written']:,} of {_counted(info['blocks'], 'block')}"
    columns = (c["name"] + (f" ({c['units']})" if "units" in c else "") for c in record["columns"])
    extras = record.get("extras", [])
    others = (c["name"] + (f" ({c['dtype']})" if "dtype" in c else "") for c in extras)
    options = {
        name: value for name, value in record["options"].items() if value not in (None, False)
    }
    rows = [
        ("run", f"{info['target']} (format {record['format']})"),
        ("state", state + ("" if info["complete"] else "; repeat its command to finish it")),
        ("points", f"{record['n']:,} of {record['dtype']}, in blocks of {record['block_rows']:,}"),
        ("columns", ", ".join([*columns, *others])),
        ("row order", "random" if record["options"]["shuffle"] else ROW_ORDER),
        ("seed", record["seed"]),
        ("options", _pairs(options)),
    ]
    sources = [("source", each) for each in record["sources"]]
    sources += [(f"field {c['name']}", each) for c in extras for each in c.get("sources", [])]
    for title, source in [*sources, *(("keep", each) for each in record.get("keep", []))]:
        rows.append((title, f"{source['source']} (fingerprint {source['fingerprint']})"))
        rows += [("", f"in {_brief(source['crs'])}")] if "crs" in source else []
        rows += [("", _pairs(source["options"]))] if source.get("options") else []
    return _rows([*rows, ("versions", _pairs(record["versions"], " "))])


def _pairs(mapping: dict[str, Any], between: str = "=") -> str:
    return ", ".join(f"{name}{between}{value}" for name, value in mapping.items())


def dry_run_text(plan: dict[str, Any]) -> str:
    from dask.utils import format_bytes

    about = "about " * plan["n_is_expected"]
    rows = [
        (
            "points",
            f"{about}{plan['n']:,} a run, in {_counted(plan['blocks'], 'block')} of "
            f"{plan['block_rows']:,}",
        ),
        ("columns", ", ".join(plan["columns"])),
        ("output size", format_bytes(plan["output_bytes"])),
        ("worker memory", f"{format_bytes(plan['worker_bytes'])} or more"),
    ]
    for run in plan["runs"]:
        seed = "a fresh seed" if run["seed"] is None else f"seed {run['seed']}"
        rows.append(("target", f"{run['target']} ({run['status']}; {seed})"))
    return f"{plan['grid']}\n{_rows(rows)}\nThe job is valid. Nothing was written."
