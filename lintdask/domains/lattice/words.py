"""How a grid is described to a person."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...ground.layout import Layout
from ...ground.reader import Reader
from ...ground.values import Rules
from ...wording import counted, shortened
from ..words import Lines, Overview, Words, from_to
from .axis import Axis


def _times(shape: Sequence[int]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def shown_ends(bounds: Sequence[float]) -> list[str]:
    """Return two ends as the cells of an overview."""
    return [f"{end:.8g}" for end in bounds]


def _axis_facts(axis: Axis) -> dict[str, Any]:
    return {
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


def _axis_lines(axis: Axis) -> Lines:
    words = [f"{axis.counted_values} {from_to(axis.bounds, axis.units)}", f"{axis.measure} measure"]
    if axis.descending:
        words.append("descending")
    if axis.period:
        words.append(f"period {axis.period:g}")
    reasons = [("", f"- {reason}") for reason in axis.reasons]
    return [(f"axis {axis.name}", ", ".join(words)), *reasons]


class LatticeWords(Words):
    """Describes a grid by its own axes."""

    noun = "grid"

    def __init__(
        self,
        axes: Sequence[Axis],
        kept: Sequence[int],
        rules: Rules,
        reader: Reader,
        layout: Layout,
        crs: str | None,
    ) -> None:
        super().__init__("grid", tuple(axis.name for axis in axes), rules, reader, layout)
        self._axes = axes
        self._kept = kept
        self._crs = crs
        self._interpolation = "constant" if axes[0].constant else "linear"

    def _largest_chunk(self, layout: Layout) -> tuple[int, ...]:
        return tuple(layout.largest[d] for d in self._kept)

    def _summary(self) -> str:
        shape = " × ".join(map(str, self._largest_chunk(self._layout)))
        return (
            f"{self._reader.dtype} {self._rules.quantity}, {self._interpolation} interpolation, "
            f"{counted(self._layout.count, 'chunk')} of {shape}"
        )

    def brief(self) -> str:
        lines = [f"<{self._title} of {self._reader.label}>", self._summary()]
        width = max(len(axis.name) for axis in self._axes)
        for axis in self._axes:
            span = from_to(axis.bounds, axis.units, digits=8)
            words = ", ".join([f"{axis.counted_values} {span}", *axis.traits])
            lines.append(f"{axis.name:<{width}}  {words}")
        return "\n  ".join(lines)

    def overview(self) -> Overview:
        rows = []
        for axis in self._axes:
            ends = shown_ends(axis.bounds)
            notes = ", ".join(axis.traits)
            rows.append([axis.name, axis.counted_values, *ends, axis.units or "", notes])
        header = ["axis", "values", "from", "to", "units", "notes"]
        return Overview(f"{self._title} of {self._reader.label}", self._summary(), header, rows)

    def facts(self) -> dict[str, Any]:
        stored = self._reader.stored
        return {
            "kind": "grid",
            "source": self._reader.label,
            "dims": self._dims,
            "shape": tuple(axis.size for axis in self._axes),
            "dtype": str(self._reader.dtype),
            "quantity": self._rules.quantity,
            "interpolation": self._interpolation,
            "missing": self._rules.missing,
            "negative": self._rules.negative,
            "fill_values": [fill for fill in self._rules.packing.markers if math.isfinite(fill)],
            "stored_chunks": None if stored is None else self._largest_chunk(stored),
            "chunks": self._largest_chunk(self._layout),
            "chunk_count": self._layout.count,
            "axes": [_axis_facts(axis) for axis in self._axes],
            "placement": None,
            "crs": self._crs,
            "notes": (),
        }

    def lines(self, facts: Mapping[str, Any]) -> Lines:
        chunks = f"{facts['chunk_count']:,} of {_times(facts['chunks'])}"
        if facts["stored_chunks"]:
            chunks += f" (stored as {_times(facts['stored_chunks'])})"
        lines = [
            ("grid", facts["source"]),
            ("values", f"{_times(facts['shape'])} {facts['dtype']}, read as {facts['quantity']}"),
            ("interpolation", facts["interpolation"]),
            ("chunks", chunks),
            *self._geometry_lines(),
        ]
        if self._crs:
            lines.append(("system", shortened(self._crs)))
        return lines

    def _geometry_lines(self) -> Lines:
        return [line for axis in self._axes for line in _axis_lines(axis)]
