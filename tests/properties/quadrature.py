"""The integral of density × keep over bins, and the test of counts against it.

The nodes are Sobol points in *windows*, which together hold all that is kept. A window is about
as small as the part that it holds, so a tiny region is integrated as well as a large one.
Nothing here uses lintdask.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyproj
from scipy import stats

from .lattices import wrap

#: At most this share of a right sampler's draws is rejected, over all of a draw's bins together.
ALPHA = 1e-8
NODES = 2**15
BINS = 8


@cache
def sobol(axes):
    return stats.qmc.Sobol(axes, rng=0).random(NODES).T


@cache
def transformer(source, target):
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def transform(source, target, x, y):
    """The points in another system, with NaN for those that it cannot hold."""
    if source == target:
        return np.array([x, y])
    moved = np.array(transformer(source, target).transform(x, y))
    return np.where(np.isfinite(moved), moved, np.nan)


def subset(place, which):
    return {name: x[which] for name, x in place.items()}


def shorter_way(step, turn):
    return step if turn is None else wrap(step, -turn / 2, turn)


@dataclass(frozen=True)
class Whole:
    """The window that is the scene's bounding box."""

    scene: object

    def spread(self, unit):
        """The places of points in the unit cube, and the volume that the cube has at each."""
        bounds = self.scene.bounds
        place = {
            name: low + u * (high - low) for (name, (low, high)), u in zip(bounds.items(), unit)
        }
        return place, np.prod([high - low for low, high in bounds.values()])

    def locate(self, place):
        """The first and the last coordinate in the unit cube."""
        unit = []
        for name, (low, high) in self.scene.bounds.items():
            unit.append((wrap(place[name], low, self.scene.turns.get(name)) - low) / (high - low))
        return np.array([unit[0], unit[-1]]).clip(0, 1)


@dataclass(frozen=True)
class Patch:
    """A window that is a parallelogram in the system `crs`, through all of a scene's other axes.

    Its sides are the columns of `sides`.
    """

    scene: object
    crs: int | None
    middle: np.ndarray
    sides: np.ndarray

    @property
    def turns(self):
        if self.crs == self.scene.crs:
            return [self.scene.turns.get(name) for name in self.scene.plane]
        return [360 if self.crs == 4326 else None, None]

    def own(self, place):
        """The x and y in the patch's system, on the turn that is nearest to the patch."""
        plane = transform(self.scene.crs, self.crs, *[place[name] for name in self.scene.plane])
        offsets = [shorter_way(x - x0, turn) for x, x0, turn in zip(plane, self.middle, self.turns)]
        return self.middle[:, None] + offsets

    def locate(self, place):
        return np.linalg.inv(self.sides) @ (self.own(place) - self.middle[:, None]) + 0.5

    def in_scene(self, unit):
        own = self.middle[:, None] + self.sides @ (unit - 0.5)
        return transform(self.crs, self.scene.crs, *own)

    def area(self, unit, plane):
        """The area of the unit square in the scene's coordinates, around each point."""
        if self.crs == self.scene.crs:
            return abs(np.linalg.det(self.sides))
        slopes = []
        for axis in range(2):
            # A step outward could pass a pole.
            step = np.where(unit[axis] < 0.5, 1e-4, -1e-4)
            dx, dy = self.in_scene(unit + np.eye(2)[:, [axis]] * step) - plane
            slopes.append([shorter_way(dx, self.scene.turns.get(self.scene.plane[0])), dy] / step)
        return abs(slopes[0][0] * slopes[1][1] - slopes[0][1] * slopes[1][0])

    def spread(self, unit):
        plane = self.in_scene(unit[:2])
        volume = self.area(unit[:2], plane)
        place = {}
        for name, x in zip(self.scene.plane, plane):
            place[name] = wrap(x, self.scene.bounds[name][0], self.scene.turns.get(name))
        others = [name for name in self.scene.bounds if name not in place]
        for name, u in zip(others, unit[2:]):
            low, high = self.scene.bounds[name]
            place[name] = low + u * (high - low)
            volume = volume * (high - low)
        return place, volume


def find_windows(windows, place):
    """Each point's window, and its two coordinates there.

    That is the window that the point lies deepest in, or is nearest to.
    """
    unit = np.nan_to_num([window.locate(place) for window in windows], nan=1e9)
    which = abs(unit - 0.5).max(axis=1).argmin(axis=0)
    return which, unit[which, :, np.arange(len(which))].T


class Quadrature:
    """Weighted nodes that stand for density × keep."""

    def __init__(self, scene, keep, windows):
        self.scene = scene
        self.keep = keep
        self.windows = windows
        # Sobol points are even in runs of a power of two.
        count = NODES >> (len(windows) - 1).bit_length()
        places = []
        weights = []
        for number, window in enumerate(windows):
            place, volume = window.spread(sobol(len(scene.bounds))[:, :count])
            weight = np.nan_to_num(scene.density(place) * keep(place) * volume / count)
            if len(windows) > 1:
                # Where windows overlap, only one of them counts.
                weight[find_windows(windows, place)[0] != number] = 0
            places.append(subset(place, weight > 0))
            weights.append(weight[weight > 0])
        self.place = {name: np.concatenate([p[name] for p in places]) for name in scene.bounds}
        self.weights = np.concatenate(weights)
        self.mass = self.weights.sum()

    def is_accurate(self):
        """Whether it is worth at least 3,000 nodes of equal weight."""
        return self.mass > 0 and self.mass**2 / (self.weights**2).sum() > 3000

    def measurements(self, place):
        """The numbers by which points are binned, and each point's window and tile."""
        which, unit = find_windows(self.windows, place)
        numbers = {"density": self.scene.density(place), "keep": self.keep(place)}
        numbers["the window's first side"] = unit[0]
        numbers["the window's second side"] = unit[1]
        for name, (low, _) in self.scene.bounds.items():
            numbers[name] = wrap(place[name], low, self.scene.turns.get(name))
        column, row = (unit * 4).clip(0, 3).astype(int)
        return numbers, {"window": which, "tile": which * 16 + row * 4 + column}

    def binnings(self, *places):
        """For each way to bin: its name, a matrix that adds bins up, and each place's bins."""
        measured = [self.measurements(place) for place in places]
        for name, size in [("window", len(self.windows)), ("tile", 16 * len(self.windows))]:
            yield name, np.eye(size), [bins[name] for _, bins in measured]
        index = np.arange(BINS)
        runs = np.array([(a <= index) & (index <= b) for a in index for b in index[a:]], float)
        for name, x in measured[0][0].items():
            if np.ptp(x) > 1e-9 * abs(x).max():
                # At a round fraction, an edge could fall on a value that a whole cell has.
                edges = x.min() + np.ptp(x) * (index[1:] - 0.0137) / BINS
                yield name, runs, [np.searchsorted(edges, numbers[name]) for numbers, _ in measured]

    def rounded(self, dtype):
        """The nodes as points of that type, and those whose chance to be kept is then another."""
        place = {name: x.astype(dtype).astype(float) for name, x in self.place.items()}
        return place, abs(self.keep(place) - self.keep(self.place)) > 0.01

    def doubt(self, squares, blurred):
        """How far off a mass may be, given the sum of its nodes' squared weights.

        Random nodes would be off by the root of that sum, and Sobol nodes are several times better.
        A sliver may hold no node at all. `blurred` is the mass that rounding moves in or out.
        """
        return 2 * np.sqrt(squares) + 5 * self.weights.max() + 2 * blurred

    def misfit(self, place, dtype="float64"):
        """A description of the bin whose count is least likely, if no right draw would have it."""
        n = len(next(iter(place.values())))
        places = [self.place, place]
        changed = False
        if dtype != "float64":
            rounded, changed = self.rounded(dtype)
            places.append(rounded)
        tests = []
        for name, sums, (nodes, points, *others) in self.binnings(*places):

            def total(bins, weights=None, sums=sums):
                return sums @ np.bincount(bins, weights, sums.shape[1])

            blurred = 0
            for after in others:
                moved = self.weights * (changed | (after != nodes))
                blurred = total(nodes, moved) + total(after, moved)
            share = total(nodes, self.weights) / self.mass
            doubt = self.doubt(total(nodes, self.weights**2), blurred) / self.mass
            count = total(points)
            too_few = stats.binom.cdf(count, n, (share - doubt).clip(0, 1))
            too_many = stats.binom.sf(count - 1, n, (share + doubt).clip(0, 1))
            tests += zip(np.minimum(too_few, too_many), [name] * len(count), count, share * n)
        p, name, count, expected = min(tests)
        if 2 * p * len(tests) < ALPHA:
            return f"a bin by {name} has {count:.0f} of {n} points, not about {expected:.1f}"
        return None

    def miscount(self, count, intensity, dtype="float64"):
        """A description of a number of points that is too far from intensity × mass."""
        blurred = self.weights[self.rounded(dtype)[1]].sum()
        doubt = self.doubt((self.weights**2).sum(), blurred)
        too_few = stats.poisson.cdf(count, intensity * max(self.mass - doubt, 0))
        too_many = stats.poisson.sf(count - 1, intensity * (self.mass + doubt))
        if 2 * min(too_few, too_many) < ALPHA:
            return f"there are {count} points, not about {intensity * self.mass:.1f}"
        return None
