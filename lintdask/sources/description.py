"""What a source's metadata says, before the user's options and selection are applied."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..domains.lattice.coordinates import EvenSpacing
from ..domains.lattice.domain import Lattice
from ..domains.placed.placement import Placement
from ..ground.reader import Reader
from ..ground.values import Packing
from ..options.records import GridOptions
from .source import Variable

REGRID = "Regrid it, or pass coords (--coords) or extent (--extent) to sample in other terms."


@dataclass
class AxisMetadata:
    """What is known of one stored axis."""

    name: str
    #: The coordinates.
    positions: Variable | EvenSpacing | None = None
    #: The (m, 2) CF bounds of its cells.
    bounds: Variable | None = None
    labels: list[str] | None = None
    cell_centred: bool = False
    #: Whether the axis stays although it has one value, because that cell was asked for.
    single_cell: bool = False
    measure: str = "linear"
    period: float = 0.0
    #: The period after which it comes round by its nature, as a longitude does. Unlike `period`,
    #: this only lets a selection cross the seam.
    turn: float = 0.0
    #: For an angle, the size of a half-turn in its declared units.
    half_turn: float | None = None
    #: Which axis of a map it is.
    direction: Literal["x", "y"] | None = None
    #: Whether lintdask placed it itself, so that nothing about it is inferred again.
    settled: bool = False
    units: str | None = None
    calendar: str | None = None
    is_time: bool = False
    is_channel: bool = False
    #: Why the axis cannot be sampled without coordinates from the user.
    refusal: str | None = None
    #: If it has borrowed latitudes or the like: itself without them, for when the user places it.
    unborrowed: "AxisMetadata | None" = None
    #: How each thing about the axis was decided, for `lintdask info`.
    reasons: list[str] = field(default_factory=list)

    @property
    def attrs(self) -> Mapping[str, Any]:
        """The attributes of its coordinate variable."""
        return self.positions.attrs if isinstance(self.positions, Variable) else {}


@dataclass(frozen=True)
class Caveat:
    """A warning of metadata that is not applied, which is given only where that matters."""

    text: str
    #: If any stored axes are named here, it matters only when one of them is sampled.
    axes: Collection[int] = ()
    #: The options that answer it. `coords` stands for `extent` too.
    unless: Collection[str] = ()
    #: Whether it also matters for an axis from which one coordinate is selected.
    bears_on_sel: bool = False
    #: A last test, on the finished grid.
    test: Callable[[Lattice], bool] | None = None


@dataclass
class Placing:
    """How some axes are placed in the world, unless the user gives them coordinates."""

    #: The stored axes that `placement` takes, in its order.
    axes: tuple[int, ...]
    placement: Placement | None
    #: For each of those axes, the index that the placement gives to its first value.
    first: tuple[int, ...] = ()
    #: By stored axis, the metadata that replaces the axis's own if the placing is used.
    metadata: dict[int, AxisMetadata] = field(default_factory=dict)
    #: Whether values are for a unit of area or volume. If not, that takes an explicit `quantity`.
    weighted: bool = True
    defaults: GridOptions = field(default_factory=GridOptions)
    crs: str | None = None
    #: What places the axes, in words that follow "placed by" in a message.
    reason: str = ""


@dataclass
class Description:
    """What the conventions made of a source."""

    reader: Reader
    axes: list[AxisMetadata]
    packing: Packing = field(default_factory=Packing)
    #: Remarks for `lintdask info` on the source as a whole.
    notes: list[str] = field(default_factory=list)
    caveats: list[Caveat] = field(default_factory=list)
    crs: str | None = None
    #: See `Source.own_axes`.
    own_axes: bool = False
    #: Grid options that were saved with the values. The user's own override them.
    defaults: GridOptions = field(default_factory=GridOptions)
    #: Whether the stored chunks were sampling chunks when it was saved, and so stay as they are.
    as_stored: bool = False
    #: If the values were computed from a saved grid, its quantity, which they may no longer have.
    unsure_of_quantity: str | None = None
    #: What shows that the values are a density over pixels of several sizes, such as "in sr-1".
    is_density: str | None = None
    placing: Placing | None = None
    #: Makes the placing of a HEALPix map whose order the user gives, where the source knows more.
    with_order: Callable[[Literal["nested", "ring"]], Placing] | None = None
    #: Whether the values are whole numbers in their source, though a library may give floats.
    stored_whole: bool = False
    #: The units and the names of the values.
    attrs: dict[str, str] = field(default_factory=dict)
    #: Once it is assembled: for each stored axis, the options that the user gave for it.
    given: list[dict[str, Any]] = field(default_factory=list)
    #: Likewise, the index that is index 0 again if the selection runs on past the end; or 0.
    laps: list[int] = field(default_factory=list)


def bare_axes(dims: tuple[str | None, ...] | None, ndim: int) -> list[AxisMetadata]:
    """Return axes that have only names: those in `dims`, or else dim_0, dim_1 and so on."""
    names = dims or (None,) * ndim
    return [AxisMetadata(str(name) if name else f"dim_{d}") for d, name in enumerate(names)]
