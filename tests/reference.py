"""The mathematics in plain NumPy and SciPy. Nothing here uses lintdask."""

from functools import reduce

import numpy as np
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

#: A right sampler is below this once in ten thousand seeds; the wrong ones are far below.
ALPHA = 1e-4


def invert(corners, u):
    """Sequential inversion: (m, 2, ..., 2) and (m, k) to (m, k)."""
    cell, z = np.asarray(corners, float), np.empty(u.shape)
    for d in range(u.shape[1]):
        g0, g1 = cell.reshape(len(u), 2, -1).mean(axis=2).T
        z[:, d] = u[:, d] * (g0 + g1) / (g0 + np.sqrt((1 - u[:, d]) * g0**2 + u[:, d] * g1**2))
        along = z[:, d].reshape(-1, *[1] * (cell.ndim - 2))
        cell = cell[:, 0] * (1 - along) + cell[:, 1] * along
    return z


def subdivide(line, parts=2):
    line = np.sort(line)
    return np.interp(np.arange((len(line) - 1) * parts + 1) / parts, np.arange(len(line)), line)


def bin_masses(values, coords, edges):
    """Integrate the interpolant over bins that each lie in one cell, where midpoints are exact."""
    middles = np.meshgrid(*[(e[:-1] + e[1:]) / 2 for e in edges], indexing="ij")
    interpolant = RegularGridInterpolator(coords, np.asarray(values, float))
    volumes = reduce(np.multiply.outer, [np.diff(e) for e in edges])
    return interpolant(np.stack(middles, axis=-1)) * volumes


def chi_square(observed, masses):
    """The p-value of counts against masses, with sparse bins pooled. 0 if any is impossible."""
    observed, masses = np.ravel(observed), np.ravel(masses)
    if observed[masses == 0].any():
        return 0.0
    expected = masses / masses.sum() * observed.sum()
    big, small = expected >= 10, (expected > 0) & (expected < 10)
    o, e = list(observed[big]), list(expected[big])
    if small.any():
        o, e = [*o, observed[small].sum()], [*e, expected[small].sum()]
    return stats.chisquare(o, e).pvalue


def p_binned(points, edges, masses):
    observed = np.histogramdd(points, edges)[0]
    return chi_square(observed, masses) if observed.sum() == len(points) else 0.0


def p_interpolant(points, values, coords, parts=2):
    """The p-value that points follow the interpolant, on `parts` parts of each cell an axis."""
    edges = [subdivide(line, parts) for line in coords]
    return p_binned(points, edges, bin_masses(values, coords, edges))


def p_uniform(x, low, high):
    return stats.kstest(x, stats.uniform(low, high - low).cdf).pvalue


def rough_grid(shape, seed=0):
    """Lognormal values with scattered zeros and one empty cell, on uneven axes."""
    rng = np.random.default_rng(seed)
    values = rng.lognormal(size=shape) * (rng.random(shape) > 0.2)
    values[(slice(0, 2),) * len(shape)] = 0
    values[(-1,) * len(shape)] = 1
    return values, [np.cumsum(rng.uniform(0.3, 2, size)) - 3 for size in shape]


def _cells(values, coords, n, rng, keep=1):
    masses = (bin_masses(values, coords, coords) * keep).ravel()
    picked = np.repeat(np.arange(masses.size), rng.multinomial(n, masses / masses.sum()))
    return np.unravel_index(picked, [len(line) - 1 for line in coords])


def _placed(coords, cells, z):
    return np.stack([c[i] + np.diff(c)[i] * t for c, i, t in zip(coords, cells, z.T)], axis=1)


def draw(values, coords, n, seed, keep=1):
    """A right sampler of the cells where `keep` is true."""
    rng, k = np.random.default_rng(seed), values.ndim
    cells = _cells(values, coords, n, rng, keep)
    corners = np.lib.stride_tricks.sliding_window_view(values, (2,) * k)[cells]
    return _placed(coords, cells, invert(corners, rng.random((n, k))))


def draw_flat_cells(values, coords, n, seed):
    """A wrong sampler: the right cells, but uniform within them."""
    rng = np.random.default_rng(seed)
    return _placed(coords, _cells(values, coords, n, rng), rng.random((n, values.ndim)))


def draw_without_seams(values, coords, n, seed, chunk):
    """A wrong sampler: it leaves out the cells between chunks of `chunk` vertices an axis."""
    inside = [np.arange(1, size) % chunk != 0 for size in values.shape]
    return draw(values, coords, n, seed, reduce(np.multiply.outer, inside))
