"""Means and covariances, and how those of parts make that of the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: Longitudes are cut only between sectors of so many degrees.
SECTOR = 5
#: They are cut at 0, as the points' are, unless another cut leaves under this share of variance.
_FAR_BETTER = 0.8


class Moments(NamedTuple):
    """The (k,) mean and the (k, k) covariance of some points."""

    mean: np.ndarray
    cov: np.ndarray


def of_points(weights: np.ndarray, points: np.ndarray) -> Moments:
    """Return the moments of (m, k) points with `weights` that need not add up to one."""
    weights = weights / weights.sum()
    # Offsets from the heaviest point keep their digits, however far from zero the points lie.
    origin = points[weights.argmax()]
    offsets = (points - origin).T
    middle = (offsets * weights).sum(axis=1)
    offsets = offsets - middle[:, None]
    cov = np.array([(offsets * (row * weights)).sum(axis=1) for row in offsets])
    return Moments(origin + middle, (cov + cov.T) / 2)


def pooled(weights: np.ndarray, parts: Sequence[Moments]) -> Moments:
    """Return the moments of a mixture of `parts`."""
    mean, between = of_points(weights, np.array([part.mean for part in parts]))
    shares = weights / weights.sum()
    within = np.array([part.cov for part in parts]) * shares[:, None, None]
    return Moments(mean, between + within.sum(axis=0))


class Parts(NamedTuple):
    """The moments of the parts of a mixture."""

    #: (m,), (m, k) and (m, k, k).
    weights: np.ndarray
    means: np.ndarray
    covs: np.ndarray

    @classmethod
    def whole(cls, moments: Moments) -> "Parts":
        return cls(np.ones(1), moments.mean[None], moments.cov[None])

    @classmethod
    def joined(cls, shares: Sequence[float], several: Sequence["Parts"]) -> "Parts":
        """Return the parts of several mixtures, each of which has a share of the whole."""
        weights = [share * own.weights / own.weights.sum() for share, own in zip(shares, several)]
        means = [own.means for own in several]
        covs = [own.covs for own in several]
        return cls(np.concatenate(weights), np.concatenate(means), np.concatenate(covs))

    def pooled(self) -> Moments:
        return pooled(self.weights, list(map(Moments, self.means, self.covs)))

    def pooled_around(self, column: int) -> Moments:
        """As `pooled`, where one coordinate is a longitude, and each part lies in one `SECTOR`.

        The circle is cut where that keeps the parts closest together. The mean is from 0 to 360.
        """
        longitudes = self.means[:, column]
        cuts = range(0, 360, SECTOR)

        def from_cut(cut: float) -> np.ndarray:
            return np.where(longitudes < cut, longitudes + 360, longitudes)

        between = [of_points(self.weights, from_cut(cut)[:, None]).cov[0, 0] for cut in cuts]
        within = np.average(self.covs[:, column, column], weights=self.weights)
        variances = np.array(between) + within
        if variances.min() >= _FAR_BETTER * variances[0]:
            return self.pooled()
        means = self.means.copy()
        means[:, column] = from_cut(cuts[int(variances.argmin())])
        found = self._replace(means=means).pooled()
        found.mean[column] %= 360
        return found
