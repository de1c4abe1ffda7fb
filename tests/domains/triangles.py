"""A kind of domain that the package does not know: triangles in a plane, each of one density.

`BareTriangles` has only what the contract demands. `Triangles` adds what it may.
"""

import numpy as np

from lintdask.api.density import PublicDensity
from lintdask.domains.base import Domain
from lintdask.domains.chunk import CellValues, LoadedChunk
from lintdask.domains.moments import of_points
from lintdask.ground.digests import digest
from lintdask.ground.floats import running_total
from lintdask.ground.layout import regular, whole
from lintdask.ground.values import Rules
from lintdask.options.records import GridOptions
from lintdask.sampling.density import Density
from lintdask.sources.formats.registry import open_values


def _cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class BareChunk(LoadedChunk):
    kind = "triangles"

    def __init__(self, rules, first, values, corners):
        """Take (m,) densities, and (m, 3, 2) corners that go round anticlockwise."""
        self.first = first
        self.corners = corners
        self.values, summary = rules.clean(values)
        areas = _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
        self.running = running_total(self.values * areas)
        checksum = digest(summary.checksum, corners)
        self.summary = summary._replace(mass=float(self.running[-1]), checksum=checksum)

    def picked(self, fractions):
        # A fraction may be 1, which must not pick an empty triangle at the end.
        targets = np.minimum(fractions, np.nextafter(1, 0)) * self.running[-1]
        return self.running[1:-1].searchsorted(targets, "right")

    def draw(self, batches, out, quasi):
        for numbers, skip, size in batches:
            fractions, u, v = numbers[:, skip : skip + size]
            a, b, c = self.corners[self.picked(fractions)].transpose(1, 0, 2)
            out[:size] = a + np.sqrt(u)[:, None] * (b - a + v[:, None] * (c - b))
            out = out[size:]

    def running_masses(self):
        return self.running

    def extremes(self):
        return np.column_stack([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])


class BareTriangles(Domain):
    kind = "triangles"
    dims = ("x", "y")
    rules = Rules()
    chunk_class = BareChunk

    def __init__(self, values, corners, per_chunk):
        readers = [open_values(array).reader for array in (values, corners)]
        self.inputs = tuple(
            (reader, regular(whole(reader.shape), (per_chunk, *reader.shape[1:])))
            for reader in readers
        )

    def prepare(self, chunk, arrays):
        _, layout = self.inputs[0]
        return self.chunk_class(self.rules, layout.region(chunk)[0].start, *arrays)

    def geometry(self):
        return np.full(self.count, digest(self.kind, self.dims, self.rules.signature), np.uint64)


class _Values(CellValues):
    def __init__(self, corners, values):
        self.corners = corners
        self.values = values
        self.nbytes = corners.nbytes + values.nbytes

    def add(self, points, logarithmic, sums):
        for corners, value in zip(self.corners, self.values):
            edges = np.roll(corners, -1, axis=0) - corners
            depth = _cross(edges, points[:, None] - corners).min(axis=1)
            sums[0, depth > 0] = np.nan_to_num(sums[0, depth > 0]) + value
            sums[1, depth == 0] = value


def _area_below(corners, x, y):
    """The area of a triangle to the left of each x and below each y, edge by edge."""
    area = np.zeros((len(x), len(y)))
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0)):
        if x0 == x1:
            continue
        begin, end = np.minimum([[x0], [x1]], x)[..., None]
        # How far y lies above the edge at those two places, and the mean of that where positive.
        p, q = (y - y0 - (at - x0) * (y1 - y0) / (x1 - x0) for at in (begin, end))
        high = np.maximum(np.maximum(p, q), 0)
        crossing = high**2 / (2 * np.where(p == q, 1, np.abs(p - q)))
        area += (end - begin) * np.where(np.minimum(p, q) >= 0, (p + q) / 2, crossing)
    return area


class Chunk(BareChunk):
    def origins(self, batches, out):
        for numbers, skip, size in batches:
            out[:size] = self.first + self.picked(numbers[0, skip : skip + size])
            out = out[size:]

    def cell_values(self, values):
        return _Values(self.corners, values)

    def add_masses(self, edges, scale, single, out):
        for corners, value in zip(self.corners, self.values):
            areas = np.diff(np.diff(_area_below(corners, *edges), axis=0), axis=1)
            out += scale * value * np.maximum(areas, 0)

    def moments(self):
        # The middles of a triangle's sides have its mean and its covariance.
        middles = (self.corners + np.roll(self.corners, 1, axis=1)) / 2
        return of_points(np.repeat(np.diff(self.running), 3), middles.reshape(-1, 2))


class Triangles(BareTriangles):
    chunk_class = Chunk
    cell_name = "triangle"
    constant = True


def public(domain):
    """Wrap a domain as `Grid` and `Boxes` do theirs."""
    return PublicDensity._of(Density(domain, GridOptions()))
