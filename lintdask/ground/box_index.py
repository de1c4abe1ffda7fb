"""Whether boxes overlap any of many others. A box is (k, 2): its two ends on each axis."""

import numpy as np

#: So many boxes are looked up together, which bounds the pairs that are in memory.
_AT_ONCE = 2**12


def _neighbours_together(ends: np.ndarray) -> np.ndarray:
    """Order 2^j boxes so that each half, each quarter and so on lies close together."""
    size = len(ends)
    while size > 2:
        groups = ends.reshape(-1, size, *ends.shape[1:])
        starts = np.nan_to_num(groups[..., 0], neginf=0.0)
        widest = np.ptp(starts, axis=1).argmax(axis=1)
        along = np.take_along_axis(starts, widest[:, None, None], axis=2)[..., 0]
        order = along.argsort(axis=1, kind="stable")
        ends = np.take_along_axis(groups, order[..., None, None], axis=1).reshape(ends.shape)
        size //= 2
    return ends


class BoxIndex:
    """A binary tree, each of whose nodes has the box around all those below it."""

    def __init__(self, ends: np.ndarray) -> None:
        #: From the root down. Node i of a level has the nodes 2i and 2i + 1 of the next.
        self._levels: list[np.ndarray] = []
        if not len(ends):
            return
        # Some boxes come twice, to fill the last level.
        count = 1 << (len(ends) - 1).bit_length()
        level = _neighbours_together(ends[np.arange(count) % len(ends)])
        self._levels.append(level)
        while len(level) > 1:
            low = np.minimum(level[0::2, :, 0], level[1::2, :, 0])
            high = np.maximum(level[0::2, :, 1], level[1::2, :, 1])
            level = np.stack([low, high], axis=-1)
            self._levels.insert(0, level)

    def meets(self, boxes: np.ndarray) -> np.ndarray:
        """Return which of some boxes overlap one of its own. To touch is not enough."""
        met = np.zeros(len(boxes), bool)
        for first in range(0, len(boxes), _AT_ONCE):
            rows = slice(first, first + _AT_ONCE)
            self._descend(boxes[rows], met[rows])
        return met

    def _descend(self, boxes: np.ndarray, met: np.ndarray) -> None:
        # The pairs of a box and a node that are yet to be compared.
        asking = np.arange(len(boxes))
        nodes = np.zeros(len(boxes), np.int64)
        for level in self._levels:
            low, high = boxes[asking].transpose(2, 0, 1)
            node_low, node_high = level[nodes].transpose(2, 0, 1)
            overlaps = ((low < node_high) & (node_low < high)).all(axis=1)
            if level is self._levels[-1]:
                met[asking[overlaps]] = True
                return
            # A large box would otherwise be followed down to every box within it.
            holds_node = ((low <= node_low) & (node_high <= high)).all(axis=1)
            met[asking[holds_node & overlaps]] = True
            going_on = overlaps & ~met[asking]
            asking = asking[going_on].repeat(2)
            nodes = np.add.outer(2 * nodes[going_on], [0, 1]).ravel()
