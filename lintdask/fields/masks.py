"""What `keep` may be, made ready for the workers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..domains.lattice.domain import Lattice
from ..errors import InputError, InputTypeError
from ..sampling.density import Density, described
from ..sampling.masses import Masses, list_inputs, listing_digest
from ..sampling.stages import Mask
from .decoding import Decoder
from .field import Function, FunctionField, GridField
from .matching import Space, direct, route_to
from .shapes import Shape, ShapeMask
from .survey import survey

Keep = Density | Function | Shape | Literal["valid"]


class _FunctionMask:
    def __init__(self, function: Function, probe: np.ndarray, names: list[str]) -> None:
        self.field, self._names = FunctionField(function, "keep", probe), names
        self.at(probe)

    def at(self, points: np.ndarray) -> np.ndarray:
        found = np.empty(len(points))
        self.field.fill(points, found)
        if (wrong := (found < 0) | (found > 1)).any():
            i = int(wrong.argmax())
            place = ", ".join(f"{name}={x:.8g}" for name, x in zip(self._names, points[i]))
            raise InputError(
                f"keep is {found[i]:.6g} at {place}, but must lie between 0 and 1. Divide it by "
                "its largest value."
            )
        return found


@dataclass(frozen=True)
class ReadyMask:
    #: None where every point is kept.
    mask: Mask | None
    #: (chunks, 2): the least and the most that it is in each chunk of its density.
    limits: np.ndarray
    #: What a run's record says of it, and the objects that are stored with that.
    record: dict[str, Any]
    objects: dict[str, bytes] = field(default_factory=dict)


class PartMask:
    """The `keep` of one density. It is checked at once, and read only when it is made ready."""

    def __init__(self, keep: Keep, part: Density, space: Space) -> None:
        self.keep, self._part, self._space = keep, part, space
        if isinstance(keep, Density):
            if not isinstance(keep.domain, Lattice):
                raise InputTypeError(
                    "keep cannot be Boxes. Pass a function, such as their interpolate method."
                )
            self._route = route_to(keep, space, "keep")
        self._shape = ShapeMask(keep, space) if isinstance(keep, Shape) else None

    def listing(self) -> str | None:
        """Return what shows, without reading values, that it is as a run recorded it."""
        if isinstance(self.keep, Density):
            return listing_digest(self.keep.domain, list_inputs(self.keep.domain))
        if self._shape is not None:
            return f"{self._shape.fingerprint:016x}"
        return "valid" if isinstance(self.keep, str) else None

    def ready(self, masses: Masses, probe: Callable[[], np.ndarray]) -> ReadyMask:
        keep, part, count = self.keep, self._part, self._part.domain.count
        if isinstance(keep, str):
            return self._valid(masses)
        if isinstance(keep, Density):
            listings = list_inputs(keep.domain)
            grid = GridField(keep, self._route, Decoder("mask"), listings)
            found = survey(grid, keep, listings, part)
            record = {"kind": "grid", **described(keep, listings, found.fingerprint)}
            if keep.origin is not None and isinstance(keep.origin.source, str):
                record["path"] = keep.origin.shown
            return ReadyMask(grid, found.limits, record)
        if isinstance(keep, Shape):
            shape = self._shape
            assert shape is not None
            name = f"{shape.fingerprint:016x}"
            record = {
                "kind": "geometry",
                "source": keep.label,
                "fingerprint": name,
                "listing": name,
            }
            return ReadyMask(
                shape, shape.limits(part.extents(), count), record, {f"{name}.wkb": shape.wkb}
            )
        mask = _FunctionMask(keep, probe(), self._space.names)
        return ReadyMask(mask, np.tile([0.0, 1.0], (count, 1)), function_record(keep, mask.field))

    def _valid(self, masses: Masses) -> ReadyMask:
        part, domain = self._part, self._part.domain
        record = {"kind": "valid", "source": "valid", "fingerprint": "valid", "listing": "valid"}
        if not masses.rows["missing"].any() or (
            isinstance(domain, Lattice) and domain.axes[0].constant
        ):
            return ReadyMask(None, np.ones((domain.count, 2)), record)
        if not isinstance(domain, Lattice):
            raise InputError(
                'keep="valid" goes by the value of a point\'s own cell, but boxes have only '
                "corners, "
                "and some of these are missing. Leave those boxes out."
            )
        cells = copy.copy(part)
        cells.domain = replace(domain, axes=tuple(replace(a, constant=True) for a in domain.axes))
        grid = GridField(cells, direct(domain), Decoder("valid"), masses.listings)
        found = survey(grid, cells, masses.listings, part)
        return ReadyMask(grid, found.limits, record | {"fingerprint": f"{found.fingerprint:016x}"})


def function_record(function: Function, ready: FunctionField) -> dict[str, Any]:
    return {
        "kind": "function",
        "source": f"the function {getattr(function, '__name__', type(function).__name__)}",
        "fingerprint": f"{ready.fingerprint:016x}",
        "listing": None,
    }
