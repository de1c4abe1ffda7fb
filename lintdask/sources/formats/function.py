"""A function of position, as values on a grid."""

from collections.abc import Sequence

import numpy as np

from ...domains.lattice.axis import Axis
from ...ground.functions import AT_ONCE, Function, UserFunction
from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Listing, Reader, same_for_all


class FunctionReader(Reader):
    """A function of position, evaluated at a chunk's nodes a bounded number at a time."""

    def __init__(self, function: Function, shape: tuple[int, ...]) -> None:
        self.function: UserFunction = UserFunction(function)
        self.label = self.function.label
        self.shape = shape
        self.dtype = np.dtype(np.float64)
        #: Set once the grid's options have placed the nodes.
        self.axes: Sequence[Axis] = ()

    def listing(self, layout: Layout) -> Listing:
        return same_for_all(layout)

    def read(self, region: Region, supplied: None) -> np.ndarray:
        nodes = [axis.nodes(span.start, span.stop) for axis, span in zip(self.axes, region)]
        out = np.empty(region_shape(region))
        for begin in range(0, out.size, AT_ONCE):
            flat = np.arange(begin, min(begin + AT_ONCE, out.size))
            index = np.unravel_index(flat, out.shape)
            points = np.stack([line[i] for line, i in zip(nodes, index)], axis=1)
            out.reshape(-1)[begin : begin + len(flat)] = self.function(points)
        return out
