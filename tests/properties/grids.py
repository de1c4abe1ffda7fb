"""Random grids whose axes are the world's, each with the density that the docs give it."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pyproj
import rasterio
import xarray as xr

import lintdask as ld

from .lattices import MEASURES, Lattice, Line
from .seeds import chance, pick, shuffled

GEOGRAPHIC = 4326

#: The x and y that a grid covers in each projection: UTM, over either pole, and across 180°.
PROJECTED = {
    32632: [(3e5, 7e5), (5e6, 5.4e6)],
    32760: [(5e5, 1e6), (7.8e6, 8.3e6)],
    3413: [(-2e6, 2.5e6), (-2.5e6, 2e6)],
    3031: [(-2.5e6, 2e6), (-2e6, 2.5e6)],
    3832: [(2e6, 5e6), (-3e6, 0)],
}


@dataclass(kw_only=True)
class Scene:
    """A density to sample, and what is known of it without lintdask."""

    #: Returns what is passed to lintdask.
    open: object
    #: The mass per unit of the coordinates, at a place.
    density: object
    #: For each axis in order, a range that holds all the mass.
    bounds: dict
    constant: bool
    story: dict
    #: The names of the axes that are a region's x and y.
    plane: tuple = ("x", "y")
    crs: int | None = None
    #: Whether the plane is one of longitude and latitude.
    spherical: bool = False
    #: The distance after which an axis comes back to the same place.
    turns: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Axis:
    """An axis that is sampled. `indices` are those of the selected nodes among the stored ones."""

    stored: Line
    selected: Line
    indices: np.ndarray
    falling: bool
    attrs: dict

    @property
    def name(self):
        return self.stored.name


@dataclass(frozen=True)
class Stack:
    """An axis of levels or days, of which the grid selects the one at `index`."""

    name: str
    steps: np.ndarray
    index: int

    def coordinate(self, steps, in_hours=False):
        if self.name == "level":
            return (self.name, steps, {"units": "hPa"})
        if in_hours:
            return (self.name, (steps + 1) * 24, {"units": "hours since 2019-12-31"})
        return (self.name, steps, {"units": "days since 2020-01-01"})

    def label(self):
        """The selected step, as `sel` takes it."""
        step = self.steps[self.index]
        if self.name == "level":
            return float(step)
        return str(np.datetime64("2020-01-01") + int(step))


@dataclass(kw_only=True)
class GridScene(Scene):
    """A scene that fields can be fitted to. Its `open` also takes variables to store beside it."""

    axes: list
    stack: Stack | None
    stored_dims: list
    centering: str
    #: "xarray", "zarr" or "geotiff"; or a NumPy array with the option "coords" or "extent".
    storage: str
    #: The selected values, with NaN where they are missing.
    lattice: Lattice


def with_crs(array, crs):
    if crs is None:
        return array
    mapping = xr.DataArray(0, attrs={"crs_wkt": pyproj.CRS(crs).to_wkt()})
    return array.assign_coords(crs=mapping).assign_attrs(grid_mapping="crs")


def attributes(crs, spherical):
    """Those of a map's x and y."""
    if spherical:
        return [{"units": "degrees_east"}, {"units": "degrees_north"}]
    if crs is None:
        return [{}, {}]
    return [{"units": "m", "standard_name": f"projection_{name}_coordinate"} for name in "xy"]


def write_geotiff(path, values, x, y, crs):
    """Write values whose rows run from north to south, on the cells of two lines."""
    transform = rasterio.transform.from_bounds(
        x.edges[0], y.edges[0], x.edges[-1], y.edges[-1], len(x), len(y)
    )
    shape = {"width": len(x), "height": len(y), "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", crs=f"EPSG:{crs}", transform=transform, **shape) as file:
        file.write(values, 1)
    return str(path)


def spread(name, low, high, size, centering, **more):
    """The even line that an `extent` makes."""
    if centering == "cell":
        nodes = low + (np.arange(size) + 0.5) * (high - low) / size
    else:
        nodes = np.linspace(low, high, size, endpoint=not more.get("closed"))
    return Line.through(name, nodes, centering, **more)


def ends(line, centering):
    """The lowest and the highest coordinate of a point."""
    if centering == "cell":
        return (line.edges[0], line.edges[-1])
    if line.closed:
        return (line.nodes[0], line.nodes[0] + line.turn)
    return (line.nodes[0], line.nodes[-1])


def plain_line(rng, name, centering, even):
    size = int(rng.integers(4, 13))
    length = rng.uniform(2, 40)
    low = rng.uniform(-30, 30)
    if chance(rng, 0.2):
        return spread(name, low, low + length, size, centering, turn=length, closed=True)
    if chance(rng, 0.2):
        measure = pick(rng, "colatitude", "cylindrical", "spherical")
        return spread(name, pick(rng, 0, 0.5), 3, size, centering, measure=measure)
    if even or chance(rng, 0.6):
        return spread(name, low, low + length, size, centering)
    return Line.through(name, low + np.cumsum(rng.uniform(0.5, 2, size)), centering)


def globe_lines(rng, plane, centering, fine):
    """Longitudes and latitudes: of the whole Earth, or of a part that may lie across 0° or 180°."""
    columns = 360 if fine else pick(rng, 8, 12, 18, 24)
    rows = 180 if fine else int(rng.integers(5, 14))
    if fine or chance(rng, 0.65):
        west = pick(rng, -180, 0)
        longitudes = (west, west + 360)
        latitudes = (-90, 90)
        closed = chance(rng, 0.6)
    else:
        west = pick(rng, -130, -25, 20, 160, 250)
        longitudes = (west, west + 60)
        latitudes = pick(rng, (-70, -20), (-15, 30), (40, 90))
        closed = False
    if longitudes[1] - west == 360 and centering == "vertex" and not closed:
        longitudes = (west, west + 360 - 360 / columns)
    return [
        spread(plane[0], *longitudes, columns, centering, turn=360, closed=closed),
        spread(plane[1], *latitudes, rows, centering, measure="latitude"),
    ]


def select(rng, line, falling, centering, options):
    """Perhaps add a range to the options. Returns the line that is left, and its nodes' indices."""
    size = len(line)
    if chance(rng, 0.6):
        return line, np.arange(size)
    count = int(rng.integers(2, size))
    across_seam = line.closed and not falling and chance(rng, 0.5)
    if across_seam:
        start = size - int(rng.integers(1, count))
    else:
        start = int(rng.integers(size - count + 1))
    stop = start + count
    part = line.part(start, stop)
    if across_seam or chance(rng, 0.5):
        spare = 0.2 * np.diff(line.nodes).min()
        low = float(part.nodes[0] - spare)
        high = float(part.nodes[-1] + spare)
        options.setdefault("sel", {})[line.name] = slice(low, high)
    elif falling:
        options.setdefault("isel", {})[line.name] = slice(size - stop, size - start)
    else:
        options.setdefault("isel", {})[line.name] = slice(start, stop)
    if centering == "vertex":
        part = Line.through(part.name, part.nodes, measure=part.measure, turn=part.turn)
    if line.turn != 360:
        part = replace(part, turn=None)
    return part, np.arange(start, stop) % size


def random_stack(rng, options):
    if chance(rng, 0.5):
        stack = Stack("level", np.array([1000.0, 850, 500]), int(rng.integers(3)))
    else:
        stack = Stack("time", np.array([3.0, 4, 5]), int(rng.integers(3)))
    if chance(rng, 0.5):
        options.setdefault("isel", {})[stack.name] = stack.index
    else:
        options.setdefault("sel", {})[stack.name] = stack.label()
    return stack


def random_reading(rng, storage):
    """The options that say what the values mean, and the centring that follows."""
    if chance(rng, 0.25):
        return {"quantity": "mass"}, "cell"
    options = {}
    centering = "cell" if storage == "geotiff" else pick(rng, "vertex", "cell")
    if centering == "cell":
        options["centering"] = "cell"
    if chance(rng, 0.6):
        options["interpolation"] = pick(rng, "linear", "constant")
    if chance(rng, 0.15):
        options["quantity"] = "log-density"
    return options, centering


def rough(rng, shape):
    """Values that differ much between neighbours. A few are 0, and a few are missing."""
    values = rng.uniform(0.3, 2, shape) ** 2
    values[rng.random(shape) < 0.05] = 0
    values[rng.random(shape) < 0.05] = np.nan
    return values


def as_stored(line, falling):
    return line.nodes[::-1] if falling else line.nodes


def labelled(values, axes):
    """Values on the stored nodes, as an array whose axes run as the grid's do."""
    coords = {axis.name: (axis.name, axis.stored.nodes, axis.attrs) for axis in axes}
    array = xr.DataArray(values, coords, list(coords))
    return array.isel({axis.name: slice(None, None, -1) for axis in axes if axis.falling})


def stacked(rng, array, stack):
    """Put the array among others, along a new axis at any position."""
    others = [array.copy(data=rough(rng, array.shape)) for _ in stack.steps]
    others[stack.index] = array
    whole = xr.concat(others, stack.name).assign_coords({stack.name: stack.coordinate(stack.steps)})
    dims = list(array.dims)
    dims.insert(pick(rng, 0, 0, 1, len(dims)), stack.name)
    return whole.transpose(*dims)


def opener(array, axes, crs, storage, centering, options, path):
    """A function that stores the array in that way, and opens it."""

    def open_grid(**beside):
        if storage == "geotiff":
            y, x = [axis.stored for axis in axes]
            return ld.open_grid(write_geotiff(f"{path}.tif", array.values, x, y, crs), **options)
        if storage == "coords":
            coords = {axis.name: as_stored(axis.stored, axis.falling) for axis in axes}
            return ld.open_grid(array.values, coords=coords, **options)
        if storage == "extent":
            extent = {axis.name: ends(axis.stored, centering) for axis in axes}
            return ld.open_grid(array.values, extent=extent, **options)
        source = xr.Dataset({"density": with_crs(array, crs)} | beside)
        if storage == "zarr":
            source.to_zarr(f"{path}.zarr", mode="w", consolidated=False)
            source = f"{path}.zarr"
        return ld.open_grid(source, variable="density", **options)

    return open_grid


def random_grid(rng, folder, kind, fewest_axes=1):
    """A grid that is "plain", "projected", a coarse "globe", or a "world" in cells of 1°."""
    if kind == "plain":
        storage = pick(rng, "xarray", "xarray", "xarray", "zarr", "coords", "extent")
    else:
        storage = pick(rng, "xarray", "xarray", "xarray", "xarray", "zarr", "geotiff")
    options, centering = random_reading(rng, storage)
    spherical = kind in ("globe", "world")

    plane = ("x", "y")
    crs = None
    if kind == "plain":
        names = "xyz"[: max(fewest_axes, pick(rng, 1, 2, 2, 2, 3, 3))]
        lines = [plain_line(rng, name, centering, storage == "extent") for name in names]
    elif spherical:
        if storage != "geotiff":
            plane = ("lon", "lat")
        if storage == "geotiff" or chance(rng, 0.7):
            crs = GEOGRAPHIC
        lines = globe_lines(rng, plane, centering, fine=kind == "world")
    else:
        crs = pick(rng, *PROJECTED)
        sizes = rng.integers(5, 16, 2)
        lines = [spread(a, *b, c, centering) for a, b, c in zip(plane, PROJECTED[crs], sizes)]
    if kind in ("globe", "projected") and storage != "geotiff" and chance(rng, 0.25):
        lines.append(spread("z", 0, 5, 4, centering))
    lines = lines[::-1] if storage == "geotiff" else shuffled(rng, lines)

    attrs = dict(zip(plane, attributes(crs, spherical)))
    axes = []
    for line in lines:
        if storage == "geotiff":
            falling = line.name == "y"
        else:
            falling = storage != "extent" and chance(rng, 0.3)
        selected, indices = select(rng, line, falling, centering, options)
        axes.append(Axis(line, selected, indices, falling, attrs.get(line.name, {})))
        if line.closed:
            options.setdefault("periodic", {})[line.name] = line.turn
        if line.measure not in ("linear", "latitude"):
            options.setdefault("measure", {})[line.name] = line.measure
    if chance(rng, 0.7):
        options["chunks"] = {a.name: int(rng.integers(len(a) // 3 + 1, len(a) + 1)) for a in lines}

    values = rough(rng, [len(line) for line in lines])
    chosen = np.ix_(*[axis.indices for axis in axes])
    # However few values are selected, some mass must be among them.
    values[tuple(axis.indices[0] for axis in axes)] = 1
    array = labelled(values, axes)
    stack = None
    if storage in ("xarray", "zarr") and kind != "world" and chance(rng, 0.3):
        stack = random_stack(rng, options)
        array = stacked(rng, array, stack)
    if options.get("quantity") == "log-density":
        with np.errstate(divide="ignore"):
            array = array.copy(data=np.log(array.values))

    kept = [axis.selected for axis in axes]
    values = values[chosen]
    if options.get("quantity") == "mass":
        values = values / reduce(np.multiply.outer, [line.sizes() for line in kept])
    constant = options.get("quantity") == "mass" or options.get("interpolation") == "constant"
    story = {
        "kind": f"{kind}, as {storage}, with the axes {array.dims}, in the system {crs}",
        "axes": [f"{axis.stored}{', falling' if axis.falling else ''}" for axis in axes],
        "options": options,
    }
    return GridScene(
        open=opener(array, axes, crs, storage, centering, options, folder / "grid"),
        density=Lattice(kept, np.nan_to_num(values), constant).density,
        bounds={line.name: ends(line, centering) for line in kept},
        constant=constant,
        story=story,
        plane=plane,
        crs=crs,
        spherical=spherical,
        turns={line.name: line.turn for line in kept if line.turn},
        axes=axes,
        stack=stack,
        stored_dims=list(array.dims),
        centering=centering,
        storage=storage,
        lattice=Lattice(kept, values, constant),
    )


def limits(line):
    """The range that a line's measure allows its coordinates."""
    return (MEASURES[line.measure].low, MEASURES[line.measure].high)
