"""Things that have a value at each point: grids, boxes and functions."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ..domains.boxes.tree import BoxLookup
from ..domains.lattice.domain import Lattice
from ..domains.lattice.lookup import Lookup
from ..domains.placed.domain import PlacedLattice
from ..errors import InputError, InputTypeError
from ..ground.digests import digest
from ..kernels.elementary import exp_below
from ..runtime.chunk_tasks import Listings
from ..sampling.density import Density
from ..sampling.masses import Masses
from .decoding import Decoder
from .matching import Route, direct
from .reading import ChunkValues

Function = Callable[[np.ndarray], object]


class GridField:
    """A grid or a set of boxes, ready to be read at points on any worker."""

    def __init__(
        self, density: Density, route: Route, decoder: Decoder, listings: Listings
    ) -> None:
        domain = density.domain
        self.values, self.route = ChunkValues(density, decoder, listings), route
        self.dtype = decoder.dtype
        self._placed = domain.for_workers() if isinstance(domain, PlacedLattice) else None
        self.lookup = (
            Lookup(domain, range(len(domain.axes)) if self._placed else route.columns)
            if isinstance(domain, Lattice)
            else BoxLookup(density.extents().ends, route.columns)
        )

    @classmethod
    def of_density(cls, density: Density, masses: Masses) -> "GridField":
        """Return the interpolant that points are drawn from; of a log-density, its logarithm."""
        field = cls(density, direct(density.domain), Decoder("density"), masses.listings)
        field.values.checksums = masses.rows["checksum"].copy()
        return field

    @property
    def key(self) -> Hashable:
        """Equal for two fields in which points lie in the same cells."""
        return self.lookup.key, self.route, self._placed and self._placed.key

    def converted(self, points: np.ndarray) -> np.ndarray:
        """Return points as the lookup takes them."""
        points = points if self.route.convert is None else self.route.convert(points)
        return self._placed.to_own(points[:, self.route.columns]) if self._placed else points

    def own_extents(self, ends: np.ndarray) -> list[np.ndarray]:
        """Return (m, 2) bounds on each of its axes for the points in (m, k, 2) boxes."""
        unknown = np.broadcast_to([-np.inf, np.inf], (len(ends), 2))
        moved = self.route.convert.columns if self.route.convert else ()
        found = [unknown if column in moved else ends[:, column] for column in self.route.columns]
        if (placed := self._placed) is None:
            return found
        others = placed.others
        return [found[others[d]] if d in others else unknown for d in range(len(placed.axes))]

    def homes(self, points: np.ndarray) -> np.ndarray:
        assert isinstance(self.lookup, Lookup)
        return self.lookup.homes(self.converted(points))

    def at(self, points: np.ndarray) -> np.ndarray:
        out, own = np.empty(len(points), self.dtype), self.converted(points)
        self.lookup.fill(own, [self.values], [out])
        if self._placed is not None and self.values.decoder.meaning == "density":
            rows = out != self.values.missing
            sizes = self._placed.placement.sizes(own[np.ix_(rows, self._placed.placed)])
            sizes[sizes == 0] = np.inf
            out[rows] = out[rows] - np.log(sizes) if self.values.logarithmic else out[rows] / sizes
        return out


def exponential(logarithms: np.ndarray) -> np.ndarray:
    return np.where(logarithms < 709, exp_below(np.minimum(logarithms, 709), 0.0), np.inf)


class FunctionField:
    """A user's function of (m, k) points, called with a bounded number at a time."""

    _BATCH = 2**16

    def __init__(self, function: Function, what: str, probe: np.ndarray) -> None:
        """It is tried on the `probe` points, which show its type and tell it from others."""
        self._function, self._what = function, what
        found = self._call(probe)
        self.dtype = np.result_type(
            found.dtype, np.float32 if found.dtype.kind == "f" else bool
        ).name
        # Single precision, so that the last bit of the C library's functions does not count.
        with np.errstate(over="ignore"):
            self.fingerprint = digest(
                found.astype(np.float32) if found.dtype.kind == "f" else found
            )

    def _call(self, points: np.ndarray) -> np.ndarray:
        m, k = points.shape
        if m == k or m == 1:
            # A result of the right shape could then be an accident of summing the wrong axis.
            return self._call(np.repeat(points, k + 1, axis=0))[:: k + 1]
        result = np.asanyarray(self._function(points.astype(np.float64)))
        if result.dtype.kind not in "biuf":
            raise InputTypeError(
                f"{self._what} returned {result.dtype} values. It must return real numbers or "
                "booleans; give labels as whole numbers."
            )
        if result.shape not in ((m,), (m, 1)):
            raise InputError(
                f"{self._what} returned the shape {result.shape} for points of shape ({m}, {k}). "
                f"It must return one value for each row: the shape ({m},)."
            )
        if np.ma.isMaskedArray(result):
            result = np.ma.filled(result.astype(np.float64), np.nan)
        return result.reshape(m)

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        for first in range(0, len(points), self._BATCH):
            found = self._call(points[first : first + self._BATCH])
            if out.dtype.kind != "f" and not np.can_cast(found.dtype, out.dtype):
                raise InputTypeError(
                    f"{self._what} returned {out.dtype} values at first, and then {found.dtype}. "
                    "It must always return one type."
                )
            out[first : first + len(found)] = found


def fill_grids(fields: Sequence[GridField], points: np.ndarray, outs: Sequence[np.ndarray]) -> None:
    """Write each field's values at `points`. Those on one lattice find the points' cells once."""
    alike: dict[object, list[tuple[GridField, np.ndarray]]] = {}
    for field, out in zip(fields, outs):
        alike.setdefault(field.key, []).append((field, out))
    for group in alike.values():
        first = group[0][0]
        first.lookup.fill(
            first.converted(points), [each.values for each, _ in group], [out for _, out in group]
        )
