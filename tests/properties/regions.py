"""Random regions and rasters of any size, anywhere in a scene, in its system or in another."""

import json
from dataclasses import replace

import geopandas
import numpy as np
import shapely
from shapely import affinity

import lintdask as ld

from .grids import GEOGRAPHIC, attributes, spread, with_crs, write_geotiff
from .lattices import Lattice, nodes_of, wrap
from .layers import Layer, known_function, plain
from .quadrature import Patch, Whole, transform
from .scenes import rotation
from .seeds import chance, log_uniform, pick

METRES_A_DEGREE = 111e3

#: Each fills much of the square from -0.5 to 0.5.
OUTLINES = {
    "box": shapely.box(-0.5, -0.5, 0.5, 0.5),
    "disc": shapely.Point(0, 0).buffer(0.5),
    "ring": shapely.Point(0, 0).buffer(0.5) - shapely.Point(0.05, 0).buffer(0.25),
    "triangle": shapely.Polygon([(-0.5, -0.5), (0.5, -0.3), (-0.1, 0.5)]),
    "ell": shapely.box(-0.5, -0.5, 0.5, 0.5) - shapely.box(-0.1, 0, 1, 1),
}


def somewhere(rng, scene):
    """An x and a y in the scene: often on a seam, a pole or a whole degree."""
    place, _ = Whole(scene).spread(rng.random((len(scene.bounds), 64)))
    first = np.argmax(scene.density(place) > 0)
    x, y = [place[name][first] for name in scene.plane]
    across, up = [scene.bounds[name] for name in scene.plane]
    if scene.plane[0] in scene.turns and chance(rng, 0.35):
        seams = [across[0]]
        if scene.spherical:
            seams += [lon for lon in (0, 180) if across[0] <= lon <= across[1]]
        x = pick(rng, *seams)
    poles = [lat for lat in up if scene.spherical and abs(lat) == 90]
    if poles and chance(rng, 0.2):
        y = pick(rng, *poles)
    if scene.crs in (3413, 3031) and chance(rng, 0.3):
        return np.zeros(2)
    if chance(rng, 0.15):
        return np.round([x, y])
    return np.array([x, y], float)


def other_system(rng, scene, spot):
    """A reference system that suits the spot, and is not the scene's."""
    lon, lat = transform(scene.crs, GEOGRAPHIC, *spot)
    systems = [GEOGRAPHIC] * 2
    if abs(lat) > 55:
        systems += [3413 if lat > 0 else 3031] * 2
    if abs(lat) < 75:
        zone = int(wrap(lon + 180, 0, 360) // 6) % 60 + 1
        systems.append((32600 if lat > 0 else 32700) + zone)
    systems = [crs for crs in systems if crs != scene.crs]
    return pick(rng, *systems or [scene.crs])


def is_in_degrees(scene, crs):
    return crs == GEOGRAPHIC or (crs == scene.crs and scene.spherical)


def size_range(scene, crs):
    """The narrowest and the widest that a part may be, in the units of `crs`."""
    widest = min(np.ptp(scene.bounds[name]) for name in scene.plane) / 2
    if scene.crs is None:
        return (1e-4, widest)
    if not scene.spherical:
        widest /= METRES_A_DEGREE
    if is_in_degrees(scene, crs):
        return (1e-4, widest)
    # Much further from its middle, a projection is no longer one to one.
    return (1e-4 * METRES_A_DEGREE, min(widest, 15) * METRES_A_DEGREE)


def patch_at(scene, crs, spot, sides):
    middle = transform(scene.crs, crs, *spot)
    if is_in_degrees(scene, crs):
        reach = abs(sides[1]).sum() / 2
        middle[1] = middle[1].clip(reach - 90, 90 - reach)
    return Patch(scene, crs, middle, sides)


def cap(rng, scene, crs, height):
    """The patch of all longitudes within `height` of a pole."""
    north = scene.crs == 3413 or (scene.crs != 3031 and chance(rng, 0.5))
    middle = [pick(rng, 0, 180), (90 - height / 2) * (1 if north else -1)]
    return Patch(scene, crs, np.array(middle), np.diag([360, height]))


def random_parts(rng, scene, crs, spot):
    """Pairs of an outline's name and the patch that it is stretched over."""
    narrowest, widest = size_range(scene, crs)
    size = log_uniform(rng, pick(rng, narrowest, widest / 10), widest)
    if is_in_degrees(scene, crs) and chance(rng, 0.15):
        return [("box", cap(rng, scene, crs, max(size, 0.01)))]
    if chance(rng, 0.2):
        length = widest * rng.uniform(0.2, 1)
        angle = pick(rng, 0, np.pi / 2, rng.uniform(0, np.pi))
        sides = rotation(angle) @ np.diag([length, max(narrowest, size / 100)])
        return [("box", patch_at(scene, crs, spot, sides))]
    spots = [spot]
    # A projection suits only the places near the first spot.
    if crs in (scene.crs, GEOGRAPHIC):
        spots += [somewhere(rng, scene) for _ in range(pick(rng, 0, 0, 1, 3))]
    parts = []
    for spot in spots:
        angle = pick(rng, 0, rng.uniform(0, np.pi))
        sides = rotation(angle) @ np.diag(size * rng.uniform(1, 1.3, 2))
        parts.append((pick(rng, *OUTLINES), patch_at(scene, crs, spot, sides)))
    return parts


def stretched(name, patch):
    return affinity.affine_transform(OUTLINES[name], [*patch.sides.ravel(), *patch.middle])


def region_reading(parts):
    """The function that tests each point in the region's own system."""
    shapes = [(stretched(name, patch), patch) for name, patch in parts]

    def reading(place):
        inside = [shapely.contains_xy(shape, *patch.own(place)) for shape, patch in shapes]
        return np.any(inside, axis=0).astype(float)

    return reading


def cut_at_seam(shape, low, turn):
    """The pieces of a shape, each moved to the x within one turn above `low`."""
    _, bottom, _, top = shape.bounds
    strip = shapely.box(low, bottom - 1, low + turn, top + 1)
    pieces = [affinity.translate(shape, k * turn) & strip for k in range(-2, 3)]
    return [piece for piece in shapely.get_parts(pieces) if piece.area > 0]


def mirrored(shape):
    """A shape with x and y swapped."""
    return affinity.affine_transform(shape, [0, 1, 1, 0, 0, 0])


def random_region(rng, scene, folder):
    spot = somewhere(rng, scene)
    crs = other_system(rng, scene, spot) if scene.crs and chance(rng, 0.6) else scene.crs
    parts = random_parts(rng, scene, crs, spot)
    patches = [patch for _, patch in parts]
    shapes = [stretched(*part) for part in parts]

    forms = ["shapely"] * 3 if crs == scene.crs else []
    if crs:
        forms += ["GeoSeries", "GeoDataFrame"]
    if crs == GEOGRAPHIC:
        forms.append("GeoJSON")
    form = pick(rng, *forms)

    pieces = shapes
    turn, y_period = patches[0].turns
    # Only a longitude is found in any turn. On another periodic axis, a region ends at the seam.
    if turn and (form == "GeoJSON" or chance(rng, 0.5) or not scene.spherical):
        low = -180 if turn == 360 else scene.bounds[scene.plane[0]][0]
        pieces = [piece for shape in shapes for piece in cut_at_seam(shape, low, turn)]
    if y_period:
        low = scene.bounds[scene.plane[1]][0]
        cut = [piece for shape in pieces for piece in cut_at_seam(mirrored(shape), low, y_period)]
        pieces = list(map(mirrored, cut))
    if crs == GEOGRAPHIC and scene.crs in (32632, 32760) and chance(rng, 0.5):
        # A layer of many countries has parts that the grid's projection cannot hold.
        pieces = [*pieces, shapely.box(85, -30, 110, 10)]

    if form == "shapely":
        given = shapely.union_all(pieces)
    elif form == "GeoSeries":
        given = geopandas.GeoSeries(pieces, crs=crs)
    elif form == "GeoDataFrame":
        given = geopandas.GeoDataFrame(geometry=pieces, crs=crs)
    else:
        given = str(folder / "region.geojson")
        features = [{"type": "Feature", "geometry": piece.__geo_interface__} for piece in pieces]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        (folder / "region.geojson").write_text(text)
    story = {
        "form": f"{form}, in the system {crs}",
        "parts": [f"{name} of {np.hypot(*p.sides)} at {p.middle}" for name, p in parts],
        "bounds of the pieces": [piece.bounds for piece in pieces],
    }
    return Layer(given, [region_reading(parts)], story, windows=patches)


def random_raster(rng, scene, contents, folder, small):
    """A map over a part of the scene: a `Grid`, an xarray object or a GeoTIFF."""
    spot = somewhere(rng, scene)
    crs = other_system(rng, scene, spot) if scene.crs and chance(rng, 0.8) else scene.crs
    narrowest, widest = size_range(scene, crs)
    size = log_uniform(rng, 10 * narrowest, widest) if small else widest
    patch = patch_at(scene, crs, spot, np.diag(size * rng.uniform(1, 1.3, 2)))
    degrees = is_in_degrees(scene, crs)
    form = pick(rng, "Grid", "xarray", "GeoTIFF") if crs else pick(rng, "Grid", "xarray")
    content = pick(rng, *(contents if form == "xarray" else plain(contents)))
    if form == "GeoTIFF" and content.dtype == "bool":
        form = "Grid"

    names = scene.plane
    if crs != scene.crs or form == "GeoTIFF":
        names = ("lon", "lat") if degrees and form != "GeoTIFF" else ("x", "y")
    centering = "vertex" if form == "xarray" else "cell"
    lines = []
    for name, middle, side in zip(names, patch.middle, patch.sides.diagonal()):
        count = int(rng.integers(4, 12))
        lines.append(spread(name, middle - side / 2, middle + side / 2, count, centering))
    x, y = lines
    function = known_function(rng, dict(zip(names, patch.sides.diagonal())), {})
    values = content.make(function(nodes_of([y, x])))

    def reader(rows):
        lattice = Lattice([rows, x], values, content.constant)

        def reading(place):
            # Only a longitude is found in any turn.
            is_plain = scene.crs is None and not scene.spherical
            own = [place[name] for name in scene.plane] if is_plain else patch.own(place)
            return lattice(dict(zip(names, own)))

        return reading

    readings = [reader(y)]
    if degrees and not content.constant:
        # No rule says whether a field is interpolated in a coordinate or in its measure.
        readings.insert(0, reader(replace(y, measure="latitude")))

    if form == "GeoTIFF":
        given = write_geotiff(folder / "layer.tif", content.numbers(values)[::-1], x, y, crs)
    else:
        coords = {a.name: (a.name, a.nodes, b) for a, b in zip(lines, attributes(crs, degrees))}
        given = with_crs(content.array(values, names[::-1], coords), crs)
        given = given.isel({names[1]: slice(None, None, pick(rng, 1, -1))})
    if form == "Grid":
        interpolation = "constant" if content.constant else "linear"
        given = ld.Grid(given, centering="cell", interpolation=interpolation, chunks=6)
    story = {
        "form": f"a raster as {form}, in the system {crs}",
        "content": content.name,
        "axes": [str(line) for line in lines],
    }
    return Layer(given, readings, story, windows=[patch], turn=content.turn)
