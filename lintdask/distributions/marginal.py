"""Integrating some of a grid's axes out."""

import math
from collections import deque
from functools import partial

import numpy as np

from ..domains.changes import require_unchanged
from ..domains.lattice.chunk import along
from ..domains.lattice.domain import Lattice
from ..errors import InputError
from ..fields.opened import columns_of
from ..ground.systems import map_axes
from ..kernels.elementary import log_sum, logarithms
from ..options.records import GridOptions
from ..runtime.chunk_tasks import Loads, map_chunks
from ..runtime.cluster import system_memory
from ..sampling.density import Density
from ..sources.formats.registry import open_values
from ..wording import format_bytes
from .names import columns_named


def _integrated(lattice: Lattice, kept: list[int], chunk: int, raw: np.ndarray) -> np.ndarray:
    """Return one chunk's values on the `kept` axes, in their order."""
    k = len(lattice.axes)
    dropped = tuple(d for d in range(k) if d not in kept)
    values = lattice.rules.usable(lattice.rules.packing.decode(raw)).astype(np.float64)
    windows = lattice.windows(chunk, scaled=False)
    sizes = {d: along(windows[d].weights, d, k) for d in dropped}
    log_unit = math.fsum(windows[d].log_unit for d in dropped)
    # A marginal that is still placed will be weighed by its pixels' sizes as it is used.
    pixels = 1.0 if lattice.stays_placed(kept) else lattice.weights(chunk)

    if lattice.rules.quantity == "log-density":
        for each in (*sizes.values(), np.asarray(pixels)):
            values += logarithms(each)
        values = log_sum(values, dropped) + log_unit
    else:
        values *= pixels
        for d in dropped:
            values = (values * sizes[d]).sum(axis=d, keepdims=True)
        values = values.squeeze(dropped) * math.exp(log_unit)
    return values.transpose([sorted(kept).index(d) for d in kept])


def _of_chunks(kept: list[int], lattice: Lattice, loads: Loads) -> list[np.ndarray]:
    found = []
    for chunk, supplied in loads:
        raw = lattice.stored_values(chunk, lattice.read(chunk, supplied))
        found.append(_integrated(lattice, kept, chunk, raw))
    return found


def _require_room(lattice: Lattice, kept: list[int]) -> None:
    size = 8 * math.prod(lattice.shape[d] for d in kept)
    if size > system_memory() / 4:
        raise InputError(
            f"the marginal on {', '.join(lattice.names[d] for d in kept)} would take "
            f"{format_bytes(size)}, and is held in memory, of which it may have a quarter. Keep "
            "fewer axes, or select a part of the grid first."
        )


def _values(density: Density[Lattice], kept: list[int]) -> np.ndarray:
    lattice = density.domain
    _require_room(lattice, kept)
    masses = density.masses()
    logarithmic = lattice.rules.quantity == "log-density"
    total = np.full([lattice.shape[d] for d in kept], -np.inf if logarithmic else 0.0)
    waiting = deque(masses.occupied.tolist())
    arrived: dict[int, np.ndarray] = {}

    def take(chunks: list[int], found: list[np.ndarray]) -> None:
        arrived.update(zip(chunks, found))
        # In a fixed order, so that the sums have the same bits on any cluster.
        while waiting and waiting[0] in arrived:
            chunk = waiting.popleft()
            region = lattice.region(chunk)
            own = total[tuple(region[d] for d in kept)]
            more = arrived.pop(chunk)
            own[...] = log_sum(np.stack([own, more]), (0,)) if logarithmic else own + more

    integrate = partial(_of_chunks, kept)
    map_chunks("marginal", lattice, masses.listings, masses.occupied, integrate, take)
    require_unchanged(lattice, masses.listings)
    return total


def marginal(density: Density[Lattice], dims: object) -> Density[Lattice]:
    """Return the grid on the axes that `dims` names, in memory."""
    lattice = density.domain
    columns = columns_named("marginal", dims, lattice.dims)
    if not columns:
        raise InputError("a marginal must keep an axis. To integrate over all, call total_mass.")
    kept = lattice.axes_to_keep(columns)
    reader = open_values(_values(density, kept)).reader
    reader.label = f"a marginal of {lattice.label}"

    # A reference system means nothing without both axes of its map.
    described = columns_of([density])
    is_map = lattice.stays_placed(kept) or map_axes([described[c] for c in columns], lattice.crs)
    crs = lattice.crs if is_map else None
    return Density(lattice.marginal_of(reader, kept, crs), GridOptions())
