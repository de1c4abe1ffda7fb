"""What `Grid` and `Boxes` have in common."""

import math
import os
from collections.abc import Sequence

import numpy as np

from ..domains.base import Bounds
from ..errors import InputTypeError
from ..sampling.density import Density, require_matching
from ..sampling.masses import absolute, relative_masses

PathLike = str | os.PathLike[str]


class PublicDensity:
    """Something that points can be drawn from."""

    _density: Density

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes, which are the columns of a sample."""
        return self._density.dims

    @property
    def bounds(self) -> Bounds:
        """The lowest and the highest coordinate on each axis. For boxes, this reads them all."""
        return self._density.bounds

    def total_mass(self) -> float:
        """Return the integral of the density over the domain."""
        masses, log_unit = relative_masses([self._density.masses()])
        return float(absolute(math.fsum(masses), log_unit))

    def chunk_masses(self) -> np.ndarray:
        """Return each chunk's share of the total mass."""
        return np.array(absolute(*relative_masses([self._density.masses()])))

    def __repr__(self) -> str:
        return repr(self._density.domain)


Densities = PublicDensity | Sequence[PublicDensity]


def parts_of(given: object) -> list[Density]:
    """Return the densities in `given`, which is one or a list of them with matching axes."""
    parts = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(item, PublicDensity):
            raise InputTypeError(
                f"expected a Grid, Boxes or a list of them, but got a {type(item).__name__}. "
                "Wrap an array in Grid, or pass a path to open_grid."
            )
        parts.append(item._density)
    require_matching(parts)
    return parts
