"""Random densities of every kind, each with the density that the docs give it."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix

import lintdask as ld

from .grids import Scene, random_grid, rough, spread
from .lattices import Lattice, Line, nodes_of
from .seeds import chance, pick

GRIDS = ("plain", "globe", "world", "projected")


@dataclass(kw_only=True)
class PlacedScene(Scene):
    """A scene whose pixels do not line up with the world's axes."""

    shape: tuple
    #: From an array of that shape and a place, to the value of the pixel there.
    lookup: object


def index_lines(shape, centering):
    return [Line.through(name, np.arange(size), centering) for name, size in zip("ij", shape)]


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def affine(rng):
    shape = tuple(rng.integers(5, 14, 2).tolist())
    values = np.nan_to_num(rough(rng, shape))
    matrix = rotation(rng.uniform(0.2, 6)) @ [[rng.uniform(0.5, 2), rng.uniform(-0.3, 0.3)], [0, 1]]
    offset = rng.uniform(-20, 20, 2)
    dims = pick(rng, ["y", "x"], ["x", "y"])
    options = {
        "affine": np.c_[matrix, offset].tolist(),
        "dims": dims,
        "centering": pick(rng, "vertex", "cell"),
        "interpolation": pick(rng, "linear", "constant"),
        "chunks": pick(rng, 4, 7, -1),
    }
    constant = options["interpolation"] == "constant"
    lines = index_lines(shape, options["centering"])

    def indices(place):
        moved = np.array([place[name] for name in dims]) - offset[:, None]
        return dict(zip("ij", np.linalg.inv(matrix) @ moved))

    corners = [[i, j] for i in lines[0].edges[[0, -1]] for j in lines[1].edges[[0, -1]]]
    corners = np.array(corners) @ matrix.T + offset
    return PlacedScene(
        open=lambda: ld.Grid(values, **options),
        density=lambda place: Lattice(lines, values, constant).density(indices(place)),
        bounds={name: (x.min(), x.max()) for name, x in zip(dims, corners.T)},
        constant=constant,
        story={"kind": f"affine, of shape {shape}", "options": options},
        shape=shape,
        lookup=lambda array, place: Lattice(lines, array, True)(indices(place)),
    )


def sky_image(rng):
    """A turned image in the gnomonic projection. It may lie across 0h, or on the pole."""
    shape = tuple(rng.integers(6, 14, 2).tolist())
    values = rough(rng, shape)
    ra = pick(rng, 0.3, 83.0, 180.0, 359.5)
    dec = pick(rng, -50.0, 0.0, 22.0, 90.0)
    side = pick(rng, 0.05, 0.5)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [ra, dec]
    wcs.wcs.crpix = [(shape[1] + 1) / 2, (shape[0] + 1) / 2]
    wcs.wcs.cdelt = [-side, side]
    wcs.wcs.pc = rotation(rng.uniform(0, 6))
    chunks = pick(rng, 4, 7, -1)

    def lookup(array, place):
        j, i = wcs.wcs_world2pix(place["ra"], place["dec"], 0)
        return Lattice(index_lines(shape, "cell"), array, True)({"i": i, "j": j})

    def density(place):
        lat = np.radians(place["dec"])
        middle = np.radians(dec)
        across = np.cos(np.radians(place["ra"] - ra))
        cosine = np.sin(lat) * np.sin(middle) + np.cos(lat) * np.cos(middle) * across
        # The projection enlarges areas by the cubed secant of the distance from its middle.
        pixels = np.cos(lat).clip(0) / cosine**3 / side**2
        return np.nan_to_num(lookup(values, place) * pixels)

    radius = side * np.hypot(*shape) / 2
    reach = 180 if dec == 90 else 1.1 * radius / np.cos(np.radians(dec))
    return PlacedScene(
        open=lambda: ld.Grid(fits.PrimaryHDU(values, wcs.to_header()), chunks=chunks),
        density=density,
        bounds={"dec": (dec - radius, min(dec + radius, 90)), "ra": (ra - reach, ra + reach)},
        constant=True,
        story={"kind": f"sky image {shape} of {side}° pixels at {ra}, {dec}", "chunks": chunks},
        plane=("ra", "dec"),
        spherical=True,
        turns={"ra": 360},
        shape=shape,
        lookup=lookup,
    )


def healpix_lookup(nside, order):
    def lookup(array, place):
        lat = place["lat"].clip(-90, 90)
        return array[HEALPix(nside, order).lonlat_to_healpix(place["lon"] * u.deg, lat * u.deg)]

    return lookup


def healpix(rng):
    nside = pick(rng, 1, 2, 4, 16)
    values = rough(rng, 12 * nside**2)
    options = {"healpix": pick(rng, "ring", "nested"), "quantity": pick(rng, "density", "mass")}
    if chance(rng, 0.6):
        options["chunks"] = pick(rng, 1, 4) * nside**2
    lookup = healpix_lookup(nside, options["healpix"])
    per_steradian = np.nan_to_num(values)
    if options["quantity"] == "mass":
        per_steradian = per_steradian * len(values) / (4 * np.pi)

    def density(place):
        steradians = np.cos(np.radians(place["lat"])).clip(0) * np.radians(1) ** 2
        return lookup(per_steradian, place) * steradians

    return PlacedScene(
        open=lambda: ld.Grid(values, **options),
        density=density,
        bounds={"lat": (-90, 90), "lon": (0, 360)},
        constant=True,
        story={"kind": f"HEALPix of nside {nside}", "options": options},
        plane=("lon", "lat"),
        spherical=True,
        turns={"lon": 360},
        shape=values.shape,
        lookup=lookup,
    )


def sum_of(lattices, open, story):
    """The scene in which the densities of some linear lattices add."""
    bounds = {}
    for lines in zip(*[lattice.lines for lattice in lattices]):
        edges = np.concatenate([line.edges for line in lines])
        bounds[lines[0].name] = (edges.min(), edges.max())
    return Scene(
        open=open,
        density=lambda place: sum(lattice.density(place) for lattice in lattices),
        bounds=bounds,
        constant=False,
        story=story,
    )


def loose_lattice(rng, dims, size):
    lows = rng.uniform(0, 5, len(dims))
    highs = lows + rng.uniform(3, 8, len(dims))
    lines = [spread(*ends, size, "vertex") for ends in zip(dims, lows, highs)]
    return Lattice(lines, rng.uniform(0.3, 2, [size] * len(dims)) ** 2, constant=False)


def as_boxes(lattices, **options):
    edges = np.array([[line.nodes for line in lattice.lines] for lattice in lattices])
    corners = np.array([lattice.values for lattice in lattices])
    dims = [line.name for line in lattices[0].lines]
    return ld.Boxes(edges[..., 0], edges[..., 1], corners, dims=dims, **options)


def coordinates(lattice):
    return {line.name: line.nodes for line in lattice.lines}


def boxes(rng):
    dims = pick(rng, "xy", "yx", "zyx")
    lattices = [loose_lattice(rng, dims, 2) for _ in range(rng.integers(1, 6))]
    chunks = pick(rng, 1, 2, 8)
    story = {"kind": f"{len(lattices)} boxes in {dims}", "chunks": chunks}
    return sum_of(lattices, lambda: as_boxes(lattices, chunks=chunks), story)


def several(rng):
    dims = pick(rng, "xy", "yx")
    first, second, box = [loose_lattice(rng, dims, size) for size in (5, 8, 2)]

    def open_all():
        grids = [ld.Grid(part.values, coordinates(part), chunks=4) for part in (first, second)]
        return [*grids, as_boxes([box])]

    return sum_of([first, second, box], open_all, {"kind": f"two grids and a box in {dims}"})


def function(rng):
    dims = pick(rng, "xy", "yx", "xyz")
    lines = loose_lattice(rng, dims, 9).lines
    waves = rng.uniform(-0.4, 0.4, len(dims))

    def pdf(points):
        return 1.2 + np.sin((points * waves).sum(axis=-1))

    lattice = Lattice(lines, pdf(np.stack(list(nodes_of(lines).values()), -1)), constant=False)
    story = {"kind": f"a function on a grid in {dims}"}
    return sum_of(
        [lattice], lambda: ld.Grid.from_function(pdf, coordinates(lattice), chunks=5), story
    )


OTHERS = {maker.__name__: maker for maker in (affine, sky_image, healpix, boxes, several, function)}


def random_scene(rng, folder, *kinds, fewest_axes=2):
    """A scene of one of these kinds, or of any."""
    kind = pick(rng, *kinds or (*GRIDS, *GRIDS, *OTHERS, "healpix"))
    if kind in GRIDS:
        return random_grid(rng, folder, kind, fewest_axes)
    return OTHERS[kind](rng)


def scene_to_cut(rng, folder):
    """A scene for a region or a small mask. Maps of the Earth have the most ways to go wrong."""
    if chance(rng, 0.35):
        return random_scene(rng, folder, "world", "globe", "projected")
    return random_scene(rng, folder)
