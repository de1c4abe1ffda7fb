"""Where the values of a stored axis sit."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, InputTypeError


@dataclass(frozen=True)
class EvenSpacing:
    """Evenly spaced numbers that are never all in memory, with `numpy.linspace`'s bits."""

    start: float
    step: float
    size: int
    #: The last number, where it is known more exactly than the step gives it.
    stop: float | None = None

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, span: slice) -> np.ndarray:
        begin, end, _ = span.indices(self.size)
        # These are the operations of `numpy.linspace`, in its order.
        numbers = np.arange(begin, end, dtype=np.float64)
        numbers *= self.step
        numbers += self.start
        if self.stop is not None and begin < end == self.size:
            numbers[-1] = self.stop
        return numbers


#: Numbers along one axis, of which any slice is an array.
Line = EvenSpacing | np.ndarray


def checked_numbers(name: str, numbers: object) -> np.ndarray:
    """Return coordinates as float64, having checked that they are a 1-D array of real numbers."""
    line = np.asarray(numbers)
    if line.dtype.kind not in "iuf":
        raise InputTypeError(
            f"the coordinates of {name} have the type {line.dtype}. They must be real numbers."
        )
    if line.ndim != 1:
        raise InputError(
            f"the coordinates of {name} have the shape {line.shape}. Give one 1-D array an axis: "
            "curvilinear grids are not supported."
        )
    return line.astype(np.float64)


def checked_line(name: str, numbers: object, first: int = 0) -> np.ndarray:
    """Return coordinates as float64, having checked that they are finite and run one way.

    `first` is the stored index of the first of them, for messages.
    """
    line = checked_numbers(name, numbers)
    # Below this limit the sum or the difference of two is still finite. NaN fails the test too.
    usable = np.abs(line) < 1e307
    if not usable.all():
        i = int(np.argmin(usable))
        raise InputError(
            f"coordinate {first + i} of {name} is {line[i]}. Coordinates must be finite."
        )
    steps = np.sign(np.diff(line))
    direction = steps[:1]  # A slice, as a single coordinate has no step.
    wrong = np.flatnonzero(steps * direction <= 0)
    if len(wrong):
        i = int(wrong[0])
        fault = "repeat" if steps[i] == 0 else "are not in order"
        raise InputError(
            f"the coordinates of {name} {fault}: {line[i]:.10g} at index {first + i} is "
            f"followed by {line[i + 1]:.10g}. They must rise or fall strictly: sort the axis, or "
            "pass coords."
        )
    return line


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The values' positions, their cells' edges, or both. The rest is inferred."""

    size: int
    positions: Line | None = None
    #: The size + 1 edges of cells that touch.
    edges: Line | None = None
    #: (size, 2): the two ends, in stored order, of cells that have gaps between them.
    spans: np.ndarray | None = None

    @property
    def has_cells(self) -> bool:
        """Whether the cells' ends are given, and not inferred from the positions."""
        return self.edges is not None or self.spans is not None

    @property
    def step(self) -> float | None:
        """The spacing, where it is even by construction."""
        line = self.positions if self.edges is None else self.edges
        return line.step if isinstance(line, EvenSpacing) else None

    def nodes(self, begin: int, end: int) -> np.ndarray:
        """Return the positions of the values from `begin` to `end`."""
        if self.positions is not None:
            return self.positions[begin:end]
        cells = self.cells(begin, end)
        return 0.5 * (cells[:, 0] + cells[:, 1])

    def cells(self, begin: int, end: int) -> np.ndarray:
        """Return the (end - begin, 2) ends of those values' cells, as a new array."""
        if self.spans is not None:
            return self.spans[begin:end].copy()
        if self.edges is not None:
            return pairs(self.edges[begin : end + 1])
        # Edges lie half-way between nodes. An outermost node gets a neighbour by mirroring, so
        # its cell reaches as far outward as inward.
        near = self.nodes(max(begin - 1, 0), min(end + 1, self.size))
        before = [2 * near[0] - near[1]] if begin == 0 else []
        after = [2 * near[-1] - near[-2]] if end == self.size else []
        near = np.concatenate([before, near, after])
        return pairs(0.5 * (near[:-1] + near[1:]))


def pairs(edges: np.ndarray) -> np.ndarray:
    """Turn m + 1 edges into the (m, 2) ends of the cells between them."""
    out = np.empty((len(edges) - 1, 2))
    out[:, 0] = edges[:-1]
    out[:, 1] = edges[1:]
    return out
