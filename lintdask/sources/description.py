"""What a source's metadata says, before the user's options and selection are applied."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..domains.reader import Reader
from ..domains.values import Packing


@dataclass
class Variable:
    """An array of a group or file, whatever the format. `data` is read only when needed."""

    dims: tuple[str, ...] | None
    attrs: Mapping[str, Any]
    data: Any


@dataclass
class AxisHint:
    """What is known of one stored axis."""

    name: str
    #: The coordinates, as a `Variable`, an array or a `Ruler`; and their (m, 2) CF bounds.
    positions: Any = None
    bounds: Variable | None = None
    labels: list[str] | None = None
    cell_centred: bool = False
    #: Whether the axis stays although it has one value, because that cell was asked for.
    single_cell: bool = False
    measure: str = "linear"
    period: float = 0.0
    units: str | None = None
    calendar: str | None = None
    is_time: bool = False
    is_channel: bool = False
    #: Why the axis cannot be sampled without coordinates from the user.
    refusal: str | None = None
    reasons: list[str] = field(default_factory=list)


@dataclass
class Description:
    reader: Reader
    axes: list[AxisHint]
    packing: Packing = field(default_factory=Packing)
    #: Remarks for `lintdask info` on the source as a whole.
    notes: list[str] = field(default_factory=list)
    #: Grid options that were saved with the values. The user's own override them.
    defaults: dict[str, Any] = field(default_factory=dict)
    #: Whether the stored chunks were sampling chunks when it was saved, and so stay as they are.
    as_stored: bool = False
    #: The quantity of the saved grid that the values were computed from, if they may have left it.
    unsure_of_quantity: str | None = None


def bare_axes(dims: tuple[str | None, ...] | None, ndim: int) -> list[AxisHint]:
    """Return hints that hold only names."""
    names = dims or (None,) * ndim
    return [AxisHint(str(name) if name else f"dim_{d}") for d, name in enumerate(names)]
