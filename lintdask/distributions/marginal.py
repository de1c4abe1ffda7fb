"""Integrating some of a grid's axes out."""

import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
from dask.utils import format_bytes

from ..domains.lattice.domain import Lattice
from ..domains.placed.domain import PlacedLattice
from ..errors import InputError
from ..ground.layout import region_shape, whole
from ..ground.systems import map_axes
from ..ground.values import Rules
from ..kernels.elementary import log_sum, logarithms
from ..options.records import GridOptions
from ..runtime.chunk_tasks import Loads, map_chunks
from ..runtime.cluster import system_memory
from ..sampling.density import Density, columns_of
from ..sampling.masses import require_unchanged
from ..sources.formats.registry import open_values
from .names import columns_named


def _integrated(kept: list[int], weigh: bool, lattice: Lattice, loads: Loads) -> list[np.ndarray]:
    """Return each chunk's values on the `kept` axes. `weigh` applies its pixels' sizes."""
    found, k = [], len(lattice.axes)
    dropped = tuple(d for d in range(k) if d not in kept)
    for chunk, supplied in loads:
        raw = lattice.read(chunk, supplied)[0].reshape(region_shape(lattice.region(chunk)))
        values = lattice.rules.usable(lattice.rules.packing.decode(raw)).astype(np.float64)
        windows, pixels = lattice.windows(chunk, False), lattice.weights(chunk) if weigh else 1.0
        sizes = {d: windows[d].weights.reshape(-1, *[1] * (k - 1 - d)) for d in dropped}
        log_unit = math.fsum(windows[d].log_unit for d in dropped)
        if lattice.rules.quantity == "log-density":
            for each in (*sizes.values(), np.asarray(pixels)):
                values += logarithms(each)
            values = log_sum(values, dropped) + log_unit
        else:
            values *= pixels
            for d in dropped:
                values = (values * sizes[d]).sum(axis=d, keepdims=True)
            values = values.squeeze(dropped) * math.exp(log_unit)
        found.append(values.transpose(np.argsort(np.argsort(kept))))
    return found


def _own_axes(lattice: Lattice, columns: list[int]) -> list[int]:
    """Return the lattice's axes for some columns of its points."""
    if not isinstance(lattice, PlacedLattice):
        return columns
    others = {column: d for d, column in lattice.others.items()}
    if all(column in others for column in columns):
        return [others[column] for column in columns]
    if not set(lattice.columns) <= set(columns) or columns != sorted(columns):
        raise InputError(
            f"{' and '.join(lattice.dims[c] for c in lattice.columns)} are placed together, by "
            f"{lattice.placement.kind}, so a marginal must keep all or none of them, in the "
            "grid's order. For one of them, make a histogram of a sample."
        )
    return sorted([*lattice.placed, *(others[column] for column in columns if column in others)])


def _values(density: Density[Lattice], kept: list[int], weigh: bool) -> np.ndarray:
    lattice, logarithmic = density.domain, density.domain.rules.quantity == "log-density"
    shape = [lattice.shape[d] for d in kept]
    if (size := 8 * math.prod(shape)) > system_memory() / 4:
        raise InputError(
            f"the marginal on {', '.join(lattice.names[d] for d in kept)} would take "
            f"{format_bytes(size)}, and is held in memory, of which it may have a quarter. Keep "
            "fewer axes, or select a part of the grid first."
        )
    masses, total = density.masses(), np.full(shape, -np.inf if logarithmic else 0.0)
    chunks = np.flatnonzero(masses.rows["mass"] > 0)
    waiting, arrived = deque(chunks.tolist()), dict[int, np.ndarray]()

    def take(some: list[int], found: list[np.ndarray]) -> None:
        arrived.update(zip(some, found))
        # In a fixed order, so that the sums have the same bits on any cluster.
        while waiting and waiting[0] in arrived:
            region, more = lattice.region(waiting[0]), arrived.pop(waiting.popleft())
            own = total[tuple(region[d] for d in kept)]
            own[...] = log_sum(np.stack([own, more]), (0,)) if logarithmic else own + more

    map_chunks(
        "marginal", lattice, masses.listings, chunks, partial(_integrated, kept, weigh), take
    )
    require_unchanged(lattice, masses.listings)
    return total


def marginal(density: Density[Lattice], dims: object) -> Density[Lattice]:
    lattice = density.domain
    if not (columns := columns_named("marginal", dims, lattice.dims)):
        raise InputError("a marginal must keep an axis. To integrate over all, call total_mass.")
    kept = _own_axes(lattice, columns)
    placed = isinstance(lattice, PlacedLattice) and lattice.placed[0] in kept and lattice
    reader = open_values(_values(density, kept, weigh=not placed)).reader
    reader.label = f"a marginal of {lattice.label}"
    on_map = placed or map_axes([columns_of([density])[c] for c in columns], lattice.crs)
    own = Lattice(
        reader,
        reader.default_layout(whole(reader.shape)),
        tuple(range(len(kept))),
        tuple(lattice.axes[d] for d in kept),
        Rules(quantity=lattice.rules.quantity),
        lattice.crs if on_map else None,
    )
    if placed:
        names = ("reader", "layout", "kept", "axes", "rules")
        moved = tuple(map(kept.index, placed.placed))
        own = replace(placed, **{name: getattr(own, name) for name in names}, placed=moved)
    return Density(own, GridOptions())
