"""The columns that a draw asks for: checked at once, and made ready when the masses are known."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..domains.lattice.domain import Lattice
from ..errors import InputError
from ..ground.systems import on_the_sky, system_of
from ..progress import log
from ..sampling.density import Density, described
from ..sampling.masses import Masses, list_inputs, listing_digest
from .columns import Column, Constant, DrawnColumns, Filler, StoredIndex, SummedDensity
from .decoding import Decoder
from .field import Function, FunctionField, GridField
from .masks import function_record
from .matching import Space, route_to
from .survey import survey

#: A function, or a grid for each of the densities.
Given = Function | Sequence[Density]
_TYPES = {"id": "int64", "index": "int64", "box": "int64", "part": "int32"}
_LONG_NAMES = {
    "id": "number of the row",
    "index": "stored index of the cell or the nearest vertex",
    "box": "number of the box",
    "part": "position in the list of densities",
    "density": "interpolant at the point",
    "weight": "mass that the point stands for",
}


def _column(name: str, kind: str, **more: Any) -> Column:
    attrs = {"long_name": _LONG_NAMES[kind]}
    return {
        "name": name,
        "kind": kind,
        "dtype": _TYPES.get(kind, "float64"),
        "attrs": attrs,
        **more,
    }


def _geometry(space: Space) -> Column:
    axes = space.require_map('include=["geometry"]')
    crs = None if on_the_sky(axes.crs) else axes.crs
    return {
        "name": "geometry",
        "kind": "geometry",
        "axes": [axes.x, axes.y],
        "scales": list(axes.scales),
        "turn": axes.turn * bool(crs),
        "crs": crs and system_of(crs).to_json_dict(),
    }


def _included(kind: str, parts: Sequence[Density], space: Space) -> Iterator[Column]:
    if kind == "geometry":
        yield _geometry(space)
    elif kind != "index":
        yield _column(kind, kind)
    else:
        own = [part.domain for part in parts if isinstance(part.domain, Lattice)]
        names = {each.names if each.names != each.dims else tuple(space.names) for each in own}
        if len(names) > 1:
            raise InputError(
                'include=["index"] needs grids with the same axes, but some in the list are '
                "HEALPix "
                "maps and some are not. Leave it out."
            )
        for d, name in enumerate(next(iter(names), ())):
            yield _column(f"{name}_index", kind, axis=d)
        if not all(isinstance(part.domain, Lattice) for part in parts):
            yield _column("box", "box")


class ReadyColumns(NamedTuple):
    extras: list[Column]
    drawn: DrawnColumns | None


class Extras:
    """The fields and the included columns of a draw."""

    def __init__(
        self,
        parts: Sequence[Density],
        fields: Mapping[str, Given],
        include: Sequence[str],
        single: bool,
    ) -> None:
        self._parts, self._fields, self._single = parts, fields, single
        spaces = [Space.of(part, parts) for part in parts]
        self._included = [each for kind in include for each in _included(kind, parts, spaces[0])]
        self.names = [*fields, *(column["name"] for column in self._included)]
        for name, count in Counter(
            [*spaces[0].names, *self.names, *["sample"] * bool(self.names)]
        ).items():
            if count > 1:
                other = (
                    "the dimension"
                    if name == "sample"
                    else "an axis"
                    if name in spaces[0].names
                    else "another column"
                )
                raise InputError(
                    f"the column {name!r} has the name of {other}. Give the field another name, or "
                    "rename the axes with dims."
                )
        self._routes = {
            name: [route_to(grid, space, f"the field {name}") for grid, space in zip(given, spaces)]
            for name, given in fields.items()
            if not callable(given)
        }

    @property
    def has_geometry(self) -> bool:
        return any(column["kind"] == "geometry" for column in self._included)

    def grids(self) -> list[Sequence[Density]]:
        """Return what is read for each column that reads any: a grid for each density."""
        own = [self._parts for column in self._included if column["kind"] == "density"]
        return [*(given for given in self._fields.values() if not callable(given)), *own]

    def _decoder(self, grids: Sequence[Density]) -> Decoder:
        return Decoder.of_values([grid.domain for grid in grids], self._single)

    def row_bytes(self) -> int:
        """Return what the columns add to a row. That of a function is taken to be 8 bytes."""
        dtypes = ["f8" if callable(g) else self._decoder(g).dtype for g in self._fields.values()]
        dtypes += [column.get("dtype", "V25") for column in self._included]
        return sum(np.dtype(each).itemsize for each in dtypes)

    def listings(self) -> list[list[str | None]]:
        """Return for each column what shows, without reading, that its grids are unchanged."""
        found: dict[str, list[str | None]] = {name: [] for name in self.names}
        for name, given in self._fields.items():
            domains = [None] if callable(given) else [grid.domain for grid in given]
            found[name] = [each and listing_digest(each, list_inputs(each)) for each in domains]
        return list(found.values())

    def _grid_field(
        self, name: str, grids: Sequence[Density], decoder: Decoder
    ) -> tuple[Column, list[GridField]]:
        fields, surveys, sources = [], [], []
        for grid, route, part in zip(grids, self._routes[name], self._parts):
            listings = list_inputs(grid.domain)
            fields.append(GridField(grid, route, decoder, listings))
            surveys.append(survey(fields[-1], grid, listings, part))
            sources.append({"kind": "grid", **described(grid, listings, surveys[-1].fingerprint)})
        marked = decoder.of_labels and decoder.dtype != "bool" and any(s.may_miss for s in surveys)
        if marked and any(each.clashing for each in surveys) and decoder.widened() != decoder:
            return self._grid_field(name, grids, decoder.widened())
        if not any(each.meets for each in surveys):
            log.warning("No point can lie within the field %s. Check its coordinates.", name)
        attrs: dict[str, Any] = grids[0].attrs | (
            {"_FillValue": int(decoder.missing)} if marked else {}
        )
        return {"dtype": decoder.dtype, "attrs": attrs, "sources": sources}, fields

    def _densities(self, all_masses: Sequence[Masses]) -> list[SummedDensity]:
        fields = [GridField.of_density(*pair) for pair in zip(self._parts, all_masses)]
        if len(fields) == 1:
            return [SummedDensity([(fields[0], None)])]
        bounds = [part.bounds for part in self._parts]
        low, high = np.transpose(bounds, (2, 0, 1))
        overlap = ((low[:, None] < high) & (low < high[:, None])).all(axis=2)
        return [
            SummedDensity([(fields[j], None if j == i else bounds[j]) for j in np.flatnonzero(row)])
            for i, row in enumerate(overlap)
        ]

    def _fillers(
        self, column: Column, all_masses: Sequence[Masses]
    ) -> Sequence[Filler | None] | None:
        domains = [part.domain for part in self._parts]
        match column["kind"]:
            case "index":
                return [
                    StoredIndex(each, column["axis"]) if isinstance(each, Lattice) else Constant(-1)
                    for each in domains
                ]
            case "box":
                return [None] * len(domains)
            case "part":
                return [Constant(i) for i in range(len(domains))]
            case "density":
                return self._densities(all_masses)
        return None

    def ready(self, all_masses: Sequence[Masses], probe: Callable[[], np.ndarray]) -> ReadyColumns:
        found: list[tuple[Column, Any]] = []
        for name, given in self._fields.items():
            fillers: Sequence[GridField | Filler]
            if callable(given):
                field = FunctionField(given, f"the field {name}", probe())
                column = {
                    "dtype": field.dtype,
                    "attrs": {},
                    "sources": [function_record(given, field)],
                }
                fillers = [field] * len(self._parts)
            else:
                column, fillers = self._grid_field(name, given, self._decoder(given))
            found.append(({"name": name, "kind": "field", **column}, fillers))
        found += [(column, self._fillers(column, all_masses)) for column in self._included]
        carried = [pair for pair in found if pair[1] is not None]
        drawn = DrawnColumns([c for c, _ in carried], [f for _, f in carried]) if carried else None
        return ReadyColumns([column for column, _ in found], drawn)
