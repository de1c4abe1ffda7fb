"""A function of position, as values on a grid."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...domains.lattice.axis import Axis
from ...errors import InputError, InputTypeError
from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Listing, Reader, same_for_all


class UserFunction:
    """A user's function of (m, k) points, whose results are checked."""

    def __init__(self, function: Callable[[np.ndarray], object]) -> None:
        if not callable(function):
            raise InputTypeError(f"pdf is a {type(function).__name__}, but must be a function.")
        self._function = function
        named = function.func if isinstance(function, partial) else function
        self.label = f"the function {getattr(named, '__name__', type(named).__name__)}"

    def __call__(self, points: np.ndarray) -> np.ndarray:
        m, k = points.shape
        if m == k or m == 1:
            # A result of the right shape could then be an accident of summing the wrong axis.
            return self.once(np.repeat(points, k + 1, axis=0))[:: k + 1]
        return self.once(points)

    def once(self, points: np.ndarray) -> np.ndarray:
        """Evaluate each point just once, for a caller that has seen the function work."""
        m, k = points.shape
        try:
            result = np.asanyarray(self._function(points))
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"lintdask called {self.label} with one array of shape ({m}, {k}), a row for each "
                f"point. It must return {m} values; for one point at a time, use a loop in it."
            )
            raise
        if result.dtype.kind not in "biuf":
            raise InputTypeError(
                f"{self.label} returned {result.dtype} values. It must return real numbers."
            )
        if result.shape not in ((m,), (m, 1)) and not (m == 1 and result.size == 1):
            raise InputError(
                f"{self.label} returned the shape {result.shape} for points of shape ({m}, {k}). "
                f"It must return one value for each row: the shape ({m},)."
            )
        return np.ma.filled(result.astype(np.float64), np.nan).reshape(m)


class FunctionReader(Reader):
    """A function of position, evaluated at a chunk's nodes a bounded number at a time."""

    _BATCH = 2**16

    def __init__(self, function: Callable[[np.ndarray], object], shape: tuple[int, ...]) -> None:
        self.function: UserFunction = UserFunction(function)
        self.shape, self.dtype = shape, np.dtype(np.float64)
        #: Set once the grid's options have placed the nodes.
        self.axes: Sequence[Axis] = ()
        self.label = self.function.label

    def listing(self, layout: Layout) -> Listing:
        return same_for_all(layout)

    def read(self, region: Region, supplied: None) -> np.ndarray:
        nodes = [axis.nodes(span.start, span.stop) for axis, span in zip(self.axes, region)]
        out = np.empty(region_shape(region))
        for begin in range(0, out.size, self._BATCH):
            flat = np.arange(begin, min(begin + self._BATCH, out.size))
            index = np.unravel_index(flat, out.shape)
            points = np.stack([line[i] for line, i in zip(nodes, index)], axis=1)
            out.reshape(-1)[begin : begin + len(flat)] = self.function(points)
        return out
