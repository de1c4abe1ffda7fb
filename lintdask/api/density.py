"""What `Grid` and `Boxes` have in common."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..distributions.moments import moments
from ..distributions.pdf import pdf
from ..domains.base import Bounds
from ..errors import InputTypeError
from ..fields.at_points import interpolate
from ..options.records import CatalogueOptions, SampleOptions
from ..sampling.density import Density, require_matching
from ..sampling.masses import Weights, relative_masses
from ..sampling.request import Request
from ..sources.companions import open_request
from .notebook import as_html

PathLike = str | os.PathLike[str]
Counts = Literal["random", "rounded"]
Seed = int | np.random.Generator | np.random.SeedSequence
Fields = Sequence[str] | Mapping[str, Any]


class PublicDensity:
    """Something that points can be drawn from."""

    _density: Density

    @classmethod
    def _of(cls, density: Density) -> Self:
        made = cls.__new__(cls)
        made._density = density
        return made

    def _weights(self) -> Weights:
        return relative_masses([self._density.masses()])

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
        return self._weights().total()

    def log_total_mass(self) -> float:
        """Return the logarithm of `total_mass`, also where that would overflow or underflow."""
        return self._weights().log_total()

    def pdf(self, points: ArrayLike) -> Any:
        """Return the probability density of what `sample` draws, at (m, k) points.

        It is for a unit of each of the points' own coordinates, so a measure's factor, such as
        cos(latitude), is in it. It is 0 outside the domain, and repeats along a periodic axis. The
        result is a NumPy or a lazy Dask array, as the points are.
        """
        return pdf(self._density, points, logarithm=False)

    def logpdf(self, points: ArrayLike) -> Any:
        """Return the logarithm of `pdf`, also where that would underflow."""
        return pdf(self._density, points, logarithm=True)

    def mean(self) -> np.ndarray:
        """Return the (k,) mean of what `sample` draws.

        A periodic axis is cut at its bounds, and the sky where that keeps a map together.
        """
        return moments(self._density).mean

    def cov(self) -> np.ndarray:
        """Return the (k, k) covariance of what `sample` draws."""
        return moments(self._density).cov

    def chunk_masses(self) -> np.ndarray:
        """Return the mass of each chunk. They add up to `total_mass`."""
        return self._weights().each()

    def interpolate(self, points: ArrayLike) -> Any:
        """Return the values at (m, k) points, as a NumPy or a lazy Dask array like theirs.

        Missing corners are left out and the others' weights renormalised. The value is NaN outside
        the domain, and where no corner is left. With constant interpolation it is the cell's own,
        and whole numbers keep their type: a missing one is then the store's fill value, or else
        the lowest number of a signed type and the highest of an unsigned one.
        """
        return interpolate(self._density, points)

    def __repr__(self) -> str:
        return repr(self._density.domain)

    def _repr_html_(self) -> str:
        return as_html(self._density)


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


def unwrapped(given: object) -> object:
    """Return the density inside a `Grid` or `Boxes`, and anything else as it is."""
    return given._density if isinstance(given, PublicDensity) else given


def _unwrapped_companion(given: object) -> object:
    """As `unwrapped`, also for the source in a table of options."""
    if isinstance(given, dict) and "source" in given:
        return given | {"source": unwrapped(given["source"])}
    return unwrapped(given)


def checked_extras(
    fields: object = None, include: object = None, keep: object = None
) -> CatalogueOptions:
    """Check what a point gets beside its coordinates, and which points are kept."""
    if isinstance(fields, Mapping):
        fields = {name: _unwrapped_companion(each) for name, each in fields.items()}
    return CatalogueOptions.checked(
        {"fields": fields, "include": include, "keep": _unwrapped_companion(keep)}
    )


def request_of(
    grid: object,
    n: object,
    *,
    index: object = None,
    fields: object = None,
    include: object = None,
    keep: object = None,
    **options: object,
) -> Request:
    """Check the arguments that all the ways of drawing share."""
    parts = parts_of(grid)
    extras = checked_extras(fields, include, keep)
    return open_request(parts, SampleOptions.checked({"n": n, **options}), extras, index)
