"""Random fields and masks on a grid's own axes, each with the readings that the rules allow.

An array with coordinates is placed by those alone. One without is matched by its names, or by its
shape. A `Grid` is taken as it was opened.
"""

import itertools
from dataclasses import replace

import numpy as np

import lintdask as ld

from .grids import ends, limits, spread, with_crs
from .lattices import Lattice, Line, nodes_of, wrap
from .layers import Layer, Refusal, known_function, plain
from .scenes import healpix_lookup
from .seeds import chance, pick, shuffled


class Painter:
    """Fills any lines with one content, from one known function of a scene's places."""

    def __init__(self, rng, scene, content):
        stored = [axis.stored for axis in scene.axes]
        spans = {line.name: np.ptp(line.nodes) for line in stored}
        if scene.stack:
            spans[scene.stack.name] = 7 * np.ptp(scene.stack.steps)
        turns = {line.name: line.turn for line in stored if line.turn}
        self.function = known_function(rng, spans, turns)
        self.stack = scene.stack
        self.content = content

    def values(self, lines, step=None):
        place = nodes_of(lines)
        if step is not None:
            place[self.stack.name] = np.full([len(line) for line in lines], step)
        return self.content.make(self.function(place))

    def array(self, lines, falling, steps=None):
        """The values without coordinates, with the stack's axis first if there are steps."""
        dims = [line.name for line in lines]
        if steps is None:
            array = self.content.array(self.values(lines), dims)
        else:
            values = np.array([self.values(lines, step) for step in steps])
            array = self.content.array(values, [self.stack.name, *dims])
        return array.isel({name: slice(None, None, -1) for name in falling if name in dims})

    def readings(self, choices, constant, stacked=False):
        """A lattice for each way to take one of every axis's `choices` of lines."""
        step = self.stack.steps[self.stack.index] if stacked else None
        # No rule says whether a field is interpolated in a coordinate or in its measure.
        if not constant:
            choices = [
                [*lines, *[replace(a, measure="linear") for a in lines if a.measure != "linear"]]
                for lines in choices
            ]
        ways = itertools.product(*choices)
        return [Lattice(lines, self.values(lines, step), constant) for lines in ways]


def some_axes(rng, scene):
    if chance(rng, 0.7):
        return scene.axes
    return shuffled(rng, scene.axes)[: rng.integers(1, len(scene.axes) + 1)]


def other_nodes(rng, axis, centering):
    """Nodes that are not the grid's: as many but shifted, or in another resolution."""
    line = axis.stored
    lowest, highest = limits(line)
    step = np.diff(line.nodes).min()
    if chance(rng, 0.35):
        nodes = line.nodes + step * pick(rng, -0.5, 0.5, rng.uniform(0.1, 0.4))
        return nodes[(lowest <= nodes) & (nodes <= highest)]
    size = pick(
        rng, *[size for size in range(4, 30) if size not in (len(line), len(axis.selected))]
    )
    low, high = ends(axis.selected, centering)
    # With a margin below 0, some points lie outside the field.
    margins = (high - low) * rng.uniform(-0.1, 0.4, 2)
    low = max(low - margins[0], lowest)
    high = min(high + margins[1], highest)
    if line.turn == 360 and (high - low > 250 or chance(rng, 0.3)):
        return pick(rng, -180, 0) + (np.arange(size) + rng.uniform(0.1, 0.4)) * 360 / size
    if line.turn == 360:
        return np.linspace(0, high - low, size) + wrap(low, pick(rng, -180, 0), 360)
    return np.linspace(low, high, size)


def is_global(line):
    return line.turn == 360 and np.isclose(len(line) * np.diff(line.nodes).mean(), 360)


def own_line(axis, nodes, **options):
    """The line of nodes that take nothing from the grid: only a longitude comes round."""
    turn = 360 if axis.stored.turn == 360 else None
    return Line.through(axis.name, nodes, measure=axis.stored.measure, turn=turn, **options)


def open_or_closed(line):
    """No rule says whether longitudes all round the Earth are joined without being told to."""
    if line.closed or not is_global(line):
        return [line]
    return [Line.through(line.name, line.nodes, turn=360, closed=True), line]


def stack_steps(rng, stack):
    """A field's steps along the axis that the grid has selected away, or None."""
    if stack is None or chance(rng, 0.25):
        return None
    more = np.sort(np.r_[stack.steps, stack.steps.min() - 2, stack.steps.max() + 2])
    without = np.delete(more, np.flatnonzero(more == stack.steps[stack.index]))
    return pick(rng, stack.steps, stack.steps[::-1], more, more[::-1], more[1:], without)


def with_coordinates(array, axes, lines, falling):
    coords = {}
    for axis, line in zip(axes, lines):
        nodes = line.nodes[::-1] if line.name in falling else line.nodes
        coords[line.name] = (line.name, nodes, axis.attrs)
    return array.assign_coords(coords)


def describe(lines, falling):
    return [f"{line}{', falling' if line.name in falling else ''}" for line in lines]


def labelled(rng, scene, contents, folder):
    """An xarray object with coordinates, or the path of one."""
    content = pick(rng, *contents)
    painter = Painter(rng, scene, content)
    axes = some_axes(rng, scene)
    relation = pick(rng, "stored", "selected", "other", "other", "other")
    # No rule says what a field takes from the grid if they share the nodes of only some axes.
    has_nothing_to_give = scene.centering == "vertex" and not scene.constant
    choices = []
    for axis in axes:
        if relation == "stored":
            choices.append(open_or_closed(axis.stored))
        elif relation == "selected":
            choices.append(open_or_closed(axis.selected))
        elif has_nothing_to_give and not axis.stored.closed and chance(rng, 0.3):
            choices.append(open_or_closed(axis.stored))
        else:
            line = own_line(axis, other_nodes(rng, axis, scene.centering))
            if axis.stored.closed and len(line) == len(axis.stored):  # It gets the grid's period.
                line = Line.through(line.name, line.nodes, turn=axis.stored.turn, closed=True)
            choices.append(open_or_closed(line))
    lines = [choice[-1] for choice in choices]
    constant = content.constant or (scene.constant and relation != "other")

    falling = [line.name for line in lines if chance(rng, 0.4)]
    steps = stack_steps(rng, scene.stack)
    array = with_coordinates(painter.array(lines, falling, steps), axes, lines, falling)
    story = {"content": content.name, "nodes": relation, "axes": describe(lines, falling)}
    readings = painter.readings(choices, constant, steps is not None)
    refusal = Refusal.WRONG
    if steps is not None:
        coordinate = scene.stack.coordinate(steps, in_hours=chance(rng, 0.5))
        array = array.assign_coords({scene.stack.name: coordinate})
        story["steps"] = coordinate
        if scene.stack.steps[scene.stack.index] not in steps:
            refusal = Refusal.REQUIRED
    array = array.transpose(*shuffled(rng, array.dims))

    is_map = set(scene.plane) <= set(array.dims)
    if is_map and scene.crs and chance(rng, 0.5):
        array = with_crs(array, scene.crs)
        story["system"] = scene.crs
    if is_map and (scene.spherical or "system" in story) and chance(rng, 0.2):
        names = ["longitude", "latitude"] if scene.spherical else ["easting", "northing"]
        array = array.rename(dict(zip(scene.plane, names)))
        # Axes are matched by name, though their metadata would tell which is which.
        refusal = max(refusal, Refusal.ALLOWED)
    elif chance(rng, 0.04):
        array = array.expand_dims(member=[0.0, 1.0])
        refusal = Refusal.REQUIRED
    if chance(rng, 0.3):
        array = array.chunk({name: size // 2 + 1 for name, size in array.sizes.items()})
    story["form"] = f"xarray, with the axes {array.dims} and the chunks {array.chunks}"
    if chance(rng, 0.12):
        array.to_dataset(name="value").to_zarr(folder / "layer.zarr", mode="w", consolidated=False)
        story["form"] += ", saved as Zarr"
        return Layer(str(folder / "layer.zarr"), readings, story, refusal, turn=content.turn)
    return Layer(array, readings, story, refusal, turn=content.turn)


def rolled(rng, scene, contents):
    """The stored nodes of a grid of the whole Earth, with longitudes in the other convention."""
    content = pick(rng, *contents)
    painter = Painter(rng, scene, content)
    lines = []
    like_the_grid = []
    on_its_own = []
    for axis in scene.axes:
        line = axis.stored
        if line.turn == 360:
            nodes = np.sort(wrap(line.nodes, 0 if line.nodes[0] < 0 else -180, 360))
            line = Line.through(line.name, nodes, scene.centering, turn=360, closed=line.closed)
        lines.append(line)
        like_the_grid.append(open_or_closed(line))
        on_its_own.append(open_or_closed(own_line(axis, line.nodes)))
    # No rule says whether nodes that are a turn apart coincide.
    readings = painter.readings(like_the_grid, content.constant or scene.constant)
    readings += painter.readings(on_its_own, content.constant)
    falling = [line.name for line in lines if chance(rng, 0.3)]
    array = with_coordinates(painter.array(lines, falling), scene.axes, lines, falling)
    story = {"form": "xarray, rolled", "content": content.name, "axes": describe(lines, falling)}
    return Layer(array, readings, story, turn=content.turn)


def beside(rng, scene, contents):
    """A variable in the grid's own Dataset."""
    content = pick(rng, *contents)
    painter = Painter(rng, scene, content)
    axes = some_axes(rng, scene)
    falling = [axis.name for axis in axes if axis.falling]
    stacked = scene.stack is not None and chance(rng, 0.7)
    steps = scene.stack.steps if stacked else None
    array = painter.array([axis.stored for axis in axes], falling, steps)
    array = array.transpose(*shuffled(rng, array.dims))
    choices = [open_or_closed(axis.stored) for axis in axes]
    readings = painter.readings(choices, content.constant or scene.constant, stacked)
    story = {"form": f"beside the grid, with the axes {array.dims}", "content": content.name}
    return Layer(array, readings, story, turn=content.turn, beside=True)


def opened(rng, scene, contents):
    """A `Grid` with options of its own."""
    content = pick(rng, *plain(contents))
    painter = Painter(rng, scene, content)
    axes = shuffled(rng, some_axes(rng, scene))
    options = {
        "centering": pick(rng, "vertex", "cell"),
        "interpolation": pick(rng, "linear", "constant"),
        "chunks": pick(rng, 7, 12, -1) if len(axes[0].stored) < 100 else 100,
    }
    constant = options["interpolation"] == "constant"
    if not constant and np.isnan(content.make(np.linspace(-1, 1, 999))).any():
        # Beside a missing value, a linear mask could count it as 0 or leave it out.
        constant = True
        options["interpolation"] = "constant"
    lines = []
    for axis in axes:
        nodes = axis.stored.nodes if chance(rng, 0.3) else other_nodes(rng, axis, scene.centering)
        line = own_line(axis, nodes, centering=options["centering"])
        if line.measure != "latitude":
            line = Line.through(line.name, nodes, options["centering"], turn=line.turn)
        if is_global(line) and chance(rng, 0.6):
            line = own_line(axis, nodes, closed=True)
            options["periodic"] = {line.name: 360}
        lines.append(line)
    falling = [line.name for line in lines if chance(rng, 0.4)]
    array = with_coordinates(painter.array(lines, falling), axes, lines, falling)
    readings = painter.readings([[line] for line in lines], constant)
    story = {"form": f"Grid, {options}", "content": content.name, "axes": describe(lines, falling)}
    return Layer(ld.Grid(array, **options), readings, story)


def sizes_of(scene):
    """The lengths of the grid's axes: selected, stored, and stored but without the stack's."""
    selected = {axis.name: len(axis.selected) for axis in scene.axes}
    sampled = {axis.name: len(axis.stored) for axis in scene.axes}
    stored = {name: sampled.get(name) or len(scene.stack.steps) for name in scene.stored_dims}
    return selected, stored, sampled


def fits(shape, scene):
    """Each run of first or last axes that has this shape."""
    runs = set()
    for sizes in sizes_of(scene):
        axes = tuple(sizes.items())
        runs |= {axes[: len(shape)], axes[-len(shape) :]}
    return {run for run in runs if tuple(size for _, size in run) == shape}


def without_coordinates(rng, scene, contents):
    """An array of the selected or the stored lengths, with or without the axes' names."""
    named = chance(rng, 0.4)
    content = pick(rng, *(contents if named else plain(contents)))
    painter = Painter(rng, scene, content)
    is_stored = chance(rng, 0.5)
    dims = scene.stored_dims if is_stored else list(scene.bounds)
    count = pick(rng, len(dims), int(rng.integers(1, len(dims) + 1)))
    if named:
        run = shuffled(rng, dims)[:count]
    else:
        run = pick(rng, dims[-count:], dims[-count:], dims[:count])
    axes = [axis for axis in scene.axes if axis.name in run]
    if not axes:
        return without_coordinates(rng, scene, contents)

    stacked = len(axes) < len(run)
    lines = [axis.stored if is_stored else axis.selected for axis in axes]
    falling = [axis.name for axis in axes if axis.falling]
    array = painter.array(lines, falling, scene.stack.steps if stacked else None).transpose(*run)
    constant = content.constant or scene.constant
    readings = painter.readings([open_or_closed(a.selected) for a in axes], constant, stacked)
    if is_stored:
        # It may be cut with the grid, or be read with a margin.
        readings += painter.readings([open_or_closed(a.stored) for a in axes], constant, stacked)

    refusal = Refusal.WRONG
    if not named and len(fits(array.shape, scene)) > 1:
        if is_stored or run != dims[-count:]:
            return without_coordinates(rng, scene, contents)
        # The last axes come first, unless lintdask asks for names.
        refusal = Refusal.ALLOWED
    story = {
        "form": f"{'names only' if named else 'bare'}, for the axes {dict(array.sizes)}",
        "content": content.name,
    }
    return Layer(array if named else array.values, readings, story, refusal, turn=content.turn)


def misshapen(rng, scene, contents):
    """A bare array that fits no axes. It is spread over the grid's `extent`, or refused."""
    content = pick(rng, *plain(contents))
    painter = Painter(rng, scene, content)
    shape = tuple(len(axis.selected) for axis in scene.axes)[::-1]
    if fits(shape, scene) or chance(rng, 0.5):
        shape = tuple(len(axis.stored) + 20 for axis in scene.axes)
    lines = []
    for axis, size in zip(scene.axes, shape):
        line = axis.stored
        kind = {"measure": line.measure, "turn": line.turn, "closed": line.closed}
        lines.append(spread(line.name, *ends(line, scene.centering), size, scene.centering, **kind))
    choices = [[line] for line in lines]
    readings = painter.readings(choices, content.constant)
    if scene.constant:
        # No rule says whether it takes the interpolation along with the extent.
        readings += painter.readings(choices, True)
    story = {"form": f"bare, of the shape {shape}", "content": content.name}
    refusal = Refusal.WRONG if scene.storage == "extent" else Refusal.REQUIRED
    return Layer(content.numbers(painter.values(lines)), readings, story, refusal)


def on_axes(rng, scene, contents, folder, may_be_beside=False):
    """A field or a mask for a `GridScene`, in any form."""
    if may_be_beside and scene.storage in ("xarray", "zarr") and chance(rng, 0.15):
        return beside(rng, scene, contents)
    if any(is_global(axis.stored) for axis in scene.axes) and chance(rng, 0.2):
        return rolled(rng, scene, contents)
    if chance(rng, 0.2 if scene.storage == "extent" else 0.04):
        return misshapen(rng, scene, contents)
    if chance(rng, 0.35):
        return without_coordinates(rng, scene, contents)
    if chance(rng, 0.2):
        return opened(rng, scene, contents)
    return labelled(rng, scene, contents, folder)


def on_pixels(rng, scene, contents):
    """A bare array of a `PlacedScene`'s shape; or for HEALPix, a map of other pixels."""
    usable = [content for content in plain(contents) if content.constant or scene.constant]
    content = pick(rng, *usable)
    if len(scene.shape) == 1 and chance(rng, 0.5):
        nside = pick(rng, 1, 2, 8)
        order = pick(rng, "ring", "nested")
        values = content.make(rng.uniform(-1, 1, 12 * nside**2))
        lookup = healpix_lookup(nside, order)
        given = ld.Grid(content.numbers(values), healpix=order)
        form = f"HEALPix of nside {nside}, {order}"
    else:
        values = content.make(rng.uniform(-1, 1, scene.shape))
        lookup = scene.lookup
        given = content.numbers(values)
        form = "bare, on the pixels"
    story = {"form": form, "content": content.name}
    return Layer(given, [lambda place: lookup(values, place)], story)
