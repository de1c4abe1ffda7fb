"""How a placed grid is described to a person: as a grid, and then where it lies."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..lattice.words import LatticeWords, shown_ends
from ..words import Lines, Overview, from_to
from .pixels import PixelMap


class PlacedColumn(NamedTuple):
    """One of the coordinates that a placement gives."""

    name: str
    bounds: tuple[float, float]
    units: str | None


class PlacedWords(LatticeWords):
    """Adds the placement's coordinates to the grid's own axes."""

    def __init__(
        self,
        *of_the_lattice: Any,
        dims: tuple[str, ...],
        pixels: PixelMap,
        columns: Sequence[PlacedColumn],
        weighted: bool,
    ) -> None:
        super().__init__(*of_the_lattice)
        self._dims = dims
        self._placement = pixels.placement.kind
        self._placed = pixels.placed
        self._columns = columns
        self._weighted = weighted

    def brief(self) -> str:
        spans = (f"{each.name} {from_to(each.bounds, digits=8)}" for each in self._columns)
        return f"{super().brief()}\n  placed by {self._placement}: {', '.join(spans)}"

    def overview(self) -> Overview:
        found = super().overview()
        for d in self._placed:
            found.rows[d][-1] = "pixels"
        note = f"placed by {self._placement}"
        for name, bounds, units in self._columns:
            found.rows.append([name, "", *shown_ends(bounds), units or "", note])
        return found

    def facts(self) -> dict[str, Any]:
        columns = [dict(zip(PlacedColumn._fields, each)) for each in self._columns]
        placement = {"kind": self._placement, "weighted": self._weighted, "columns": columns}
        return super().facts() | {"placement": placement}

    def _geometry_lines(self) -> Lines:
        unit = "weighed by their pixels' sizes" if self._weighted else "for a pixel each"
        return [
            *super()._geometry_lines(),
            ("placed by", f"{self._placement}; values are {unit}"),
            *(("", f"{name} {from_to(bounds, units)}") for name, bounds, units in self._columns),
        ]
