"""However a mask lies on a grid's cells, each cell gets exactly its count times the mask.

Rounded counts with `n` are refused unless the mask is multiplied in, so every case here is.
"""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from .seeds import chance, pick, seeds, shuffled

pytestmark = pytest.mark.usefixtures("synchronous")


class Line(NamedTuple):
    """One axis of the grid, and how the mask lies along it."""

    edges: np.ndarray
    #: The mask's coordinates, and for each of the grid's cells the mask's index; -1 for none.
    middles: np.ndarray
    holders: np.ndarray
    attrs: dict


def longitudes(rng):
    """All round the globe. The mask starts from another meridian."""
    size = pick(rng, 6, 8, 12)
    edges = np.linspace(0, 360, size + 1)
    roll = rng.integers(size)
    middles = (edges[1:] + edges[:-1]) / 2 - roll * 360 / size
    return Line(edges, middles, (np.arange(size) + roll) % size, {"units": "degrees_east"})


def plain_line(rng):
    """The mask has the grid's cells or wider ones, and may begin and end anywhere."""
    size = int(rng.integers(4, 10))
    start = rng.uniform(-50, 50)
    step = rng.uniform(0.1, 3)
    width = pick(rng, 1, 1, 1, 2, 3)
    first = int(rng.integers(-3, 2))
    count = max(-(-(size - first + int(rng.integers(-1, 3))) // width), 2)
    holders = (np.arange(size) - first) // width
    holders[(holders < 0) | (holders >= count)] = -1
    middles = start + step * (first + width * (np.arange(count) + 0.5))
    return Line(start + step * np.arange(size + 1), middles, holders, {})


def reversed_at_random(rng, array):
    return array.isel({name: slice(None, None, pick(rng, 1, -1)) for name in array.dims})


def in_some_form(rng, array, path):
    chunks = {name: int(rng.integers(2, 7)) for name in array.dims}
    form = pick(rng, "numpy", "dask", "zarr")
    if form == "zarr":
        array.chunk(chunks).to_dataset(name="value").to_zarr(path, consolidated=False)
        return path, {"chunks": list(chunks.values())}
    if form == "dask":
        return array.chunk(chunks), {}
    return array, {"chunks": list(chunks.values())}


@pytest.mark.parametrize("seed", seeds(15))
def test_each_cell_gets_its_count_times_the_mask(seed, tmp_path):
    rng = np.random.default_rng(seed)
    lines = {name: plain_line(rng) for name in ["a", "b", "c"][: rng.integers(1, 4)]}
    if chance(rng, 0.3):
        lines["lon"] = longitudes(rng)
    coords = {
        name: (name, (line.edges[1:] + line.edges[:-1]) / 2, line.attrs)
        for name, line in lines.items()
    }
    shape = [len(line.holders) for line in lines.values()]
    counts = xr.DataArray(4.0 * rng.integers(1, 4, shape), coords, list(lines))

    names = shuffled(rng, list(lines))[: rng.integers(1, len(lines) + 1)]
    dtype = pick(rng, "bool", "uint8", "int64", "float32", "float64")
    choices = [0, 0.25, 0.5, 1, 1, np.nan] if "float" in dtype else [0, 1, 1]
    values = rng.choice(choices, [len(lines[name].middles) for name in names]).astype(dtype)
    coords = {name: (name, lines[name].middles, lines[name].attrs) for name in names}
    mask = xr.DataArray(values, coords, names)

    # The zeros that are added at the far end are what the index -1 finds.
    padded = np.pad(np.nan_to_num(values.astype(float)), (0, 1))
    factor = padded[np.ix_(*(lines[name].holders for name in names))]
    expected = counts * xr.DataArray(factor, dims=names)

    grid = reversed_at_random(rng, counts)
    selection = {"a": slice(1, int(rng.integers(3, shape[0] + 1)))} if chance(rng, 0.4) else {}
    expected = expected.where(expected.a.isin(grid.isel(selection).a), 0)
    source, options = in_some_form(rng, grid, tmp_path / "grid.zarr")
    grid = ld.open_grid(source, quantity="mass", isel=selection or None, **options)
    source, options = in_some_form(rng, reversed_at_random(rng, mask), tmp_path / "mask.zarr")
    keep = {"source": source, "interpolation": "constant", "centering": "cell", **options}

    n = int(expected.sum())
    if not n:
        with pytest.raises(ld.LintdaskError, match="nowhere above 0"):
            ld.sample(grid, 1, keep=keep, counts="rounded")
        return
    points = ld.sample(grid, n, seed=seed, keep=keep, counts="rounded").compute()
    found, _ = np.histogramdd(points, [line.edges for line in lines.values()])
    np.testing.assert_array_equal(found, expected)
