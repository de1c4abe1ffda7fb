"""What a source's metadata says, before the user's options and selection are applied."""

from dataclasses import dataclass, field

from ..domains.coordinates import EvenSpacing
from ..domains.reader import Reader
from ..domains.values import Packing
from ..options.records import GridOptions
from .source import Variable


@dataclass
class AxisMetadata:
    """What is known of one stored axis."""

    name: str
    #: The coordinates, and their (m, 2) CF bounds.
    positions: Variable | EvenSpacing | None = None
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
    """What the conventions made of a source."""

    reader: Reader
    axes: list[AxisMetadata]
    packing: Packing = field(default_factory=Packing)
    #: Remarks for `lintdask info` on the source as a whole.
    notes: list[str] = field(default_factory=list)
    #: Grid options that were saved with the values. The user's own override them.
    defaults: GridOptions = field(default_factory=GridOptions)
    #: Whether the stored chunks were sampling chunks when it was saved, and so stay as they are.
    as_stored: bool = False
    #: The quantity of the saved grid that the values were computed from, if they may have left it.
    unsure_of_quantity: str | None = None


def bare_axes(dims: tuple[str | None, ...] | None, ndim: int) -> list[AxisMetadata]:
    """Return metas that hold only names."""
    names = dims or (None,) * ndim
    return [AxisMetadata(str(name) if name else f"dim_{d}") for d, name in enumerate(names)]
