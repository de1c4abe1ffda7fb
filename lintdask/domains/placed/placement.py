"""What a placement must do."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ...ground.images import Images, probes_in

#: A box that spans so many degrees of longitude may hold a pole, or go all the way round.
_WIDE = 90
#: The margin of a box in the world, as a part of its size, beyond what its bending asks for.
_MARGIN = 0.02


class Placement(ABC):
    """Maps some of a grid's axes to coordinates in the world.

    A place on those axes is in the grid's *own* coordinates, in which pixel i is centred on i.
    """

    #: What it is called in `lintdask info`, and in a saved grid.
    kind: ClassVar[str]
    #: How many further uniforms it needs to place a point within a pixel.
    spare: ClassVar[int] = 0
    #: The names of the world's coordinates, if they are not those of the axes.
    names: ClassVar[tuple[str, ...] | None] = None
    #: Whether it is a matrix, which takes a mean and a covariance to their exact images.
    is_linear: ClassVar[bool] = False
    #: Whether its pixels tile a whole sphere, which may as well be the sky as the Earth.
    tiles_sphere: ClassVar[bool] = False
    #: The units of the world's coordinates.
    units: tuple[str | None, ...]
    #: Which of them are a latitude and a longitude in degrees, if two are.
    sphere: tuple[int, int] | None = None
    #: The size of every pixel, if all have the same.
    size: float | None = None
    #: The size that a square degree at the equator has, on a sphere.
    square_degree = 1.0

    @abstractmethod
    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return the world's coordinates of (m, j) places; NaN for one that is nowhere in it.

        `spare` holds the further uniforms, with the shape (spare, m).
        """

    @abstractmethod
    def to_own(self, world: np.ndarray) -> np.ndarray:
        """Return the places of (m, k) points in the world: the inverse of `to_world`."""

    def sizes(self, own: np.ndarray) -> np.ndarray:
        """Return the area or volume of a pixel at each of some places."""
        return np.full(len(own), self.size)

    def close_sizes(self, own: np.ndarray) -> np.ndarray:
        """As `sizes`, for a map with an edge, near which they change within a pixel."""
        return self.sizes(own)

    def has_edge(self, ends: np.ndarray) -> bool:
        """Return whether some of a (j, 2) box of pixels is nowhere in the world."""
        return False

    @abstractmethod
    def bounds(self, ends: np.ndarray) -> np.ndarray:
        """Return (m, k, 2) boxes in the world that hold the (m, j, 2) boxes of pixels."""

    def chunk_bounds(self, ends: np.ndarray) -> np.ndarray:
        """As `bounds`, but closer if it can, to rule chunks out. A longitude may be in any turn."""
        return self.bounds(ends)

    def close_bounds(self, ends: np.ndarray) -> np.ndarray:
        """As `bounds`, for many small boxes. A longitude may be in any turn.

        The boxes may have a further axis for each spare uniform.
        """
        m, j, _ = ends.shape
        mapped = self.to_world(probes_in(ends).reshape(-1, j)).reshape(m, 3**j, j)
        if self.sphere is not None:
            longitudes = mapped[..., self.sphere[1]]
            longitudes -= 360 * np.round((longitudes - longitudes[:, :1]) / 360)
        images = Images.of(mapped, j)
        boxes = images.widened(images.bends + _MARGIN * np.ptp(images.ends, axis=2))
        if self.sphere is not None:
            lat, lon = self.sphere
            wide = boxes[:, lon, 1] - boxes[:, lon, 0] > _WIDE
            boxes[wide, lon] = [0, 360]
            boxes[wide, lat] = [-90, 90]
            boxes[:, lat] = np.clip(boxes[:, lat], -90, 90)
        return boxes

    @property
    @abstractmethod
    def signature(self) -> tuple[object, ...]:
        """What differs between any two placements that give different points.

        Stored digests are made from it, so its values, their types and their order must stay.
        """

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return the arguments that make it again: JSON, or arrays with an entry for each pixel."""
