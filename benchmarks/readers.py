"""What decoding a store or a file costs with each library, in processor time."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr

from lintdask.options.records import GridOptions
from lintdask.sources.formats.classic_netcdf import read_by_scipy
from lintdask.sources.formats.npy import read_by_numpy
from lintdask.sources.formats.registry import open_source
from lintdask.sources.formats.second_opinion import Read
from lintdask.sources.formats.zarr.reader import ZarrReader
from lintdask.storage.locations import Location

from .grids import noisy_store
from .harness import Bench, Row


def _readers(path: Path) -> dict[str, Callable[[Any], np.ndarray]]:
    import tensorstore

    plain = zarr.open_array(path, mode="r")
    with zarr.config.set({"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}):
        rust = zarr.open_array(path, mode="r")
    store = tensorstore.open(
        {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path)}}
    ).result()
    return {
        "ours": partial(ZarrReader(plain).read, supplied=None),
        "zarr-python": plain.__getitem__,
        "tensorstore": lambda region: store[region].read().result(),
        "zarrs": rust.__getitem__,
    }


def _read_all(read: Callable[[Any], np.ndarray], side: int) -> None:
    spans = [slice(i, i + side // 4) for i in range(0, side, side // 4)]
    for region in itertools.product(spans, repeat=3):
        assert read(region).shape == (side // 4,) * 3


def readers(bench: Bench) -> Iterator[Row]:
    for name, layout in (("128³ chunks", [128]), ("32³ chunks in 256³ shards", [32, 256])):
        found = _readers(noisy_store(bench, *layout))
        rivals = {key: partial(_read_all, read, bench.pick(512, 32)) for key, read in found.items()}
        t = bench.medians(3, clock=time.process_time, **rivals)
        for rival in list(found)[1:]:
            yield Row(
                f"reading the 512³ store in {name}", rival, t["ours"], t[rival], "CPU s", gain=True
            )


def _ways(path: Path, url: str, member: str | None) -> dict[str, Read]:
    """Our way and the library's to read a file, which is put at `url` unless that is its path."""
    if url != str(path):
        with fsspec.open(url, "wb") as file:
            file.write(path.read_bytes())
    library = read_by_scipy if path.suffix == ".nc" else read_by_numpy
    reader = open_source(url, GridOptions(variable=member)).reader
    return {
        "ours": partial(reader.read, supplied=None),
        "theirs": partial(library, Location.of(url), member),
    }


def _read_slabs(read: Read, side: int) -> None:
    for start in range(0, side, side // 8):
        region = (slice(start, start + side // 8), slice(0, side), slice(0, side))
        assert read(region).max() < 1


def files(bench: Bench) -> Iterator[Row]:
    """The files whose bytes lintdask reads itself. A file system in memory stands in for a URL."""
    side = bench.pick(256, 8)
    values = np.random.default_rng(0).random((side,) * 3, np.float32)
    np.save(npy := bench.work / "cube.npy", values)
    np.savez(npz := bench.work / "cube.npz", v=values)
    np.savez_compressed(deflated := bench.work / "deflated.npz", v=values)
    classic = bench.work / "cube.nc"
    xr.Dataset({"v": (("z", "y", "x"), values)}).to_netcdf(classic, engine="scipy")
    cases = {
        "a local .npy": (npy, str(npy), None, "NumPy's memory map"),
        "a local .npz": (npz, str(npz), "v", "NumPy"),
        "a compressed .npz": (deflated, str(deflated), "v", "NumPy"),
        "a .npy at a URL": (npy, "memory://bench/cube.npy", None, "NumPy"),
        "classic NetCDF at a URL": (classic, "memory://bench/cube.nc", "v", "SciPy"),
    }
    for name, (path, url, member, library) in cases.items():
        ways = _ways(path, url, member)
        rivals = {key: partial(_read_slabs, read, side) for key, read in ways.items()}
        t = bench.medians(3, clock=time.process_time, **rivals)
        work = f"reading 256³ values of {name} in 8 slabs"
        yield Row(work, library, t["ours"], t["theirs"], "CPU s", gain=True)
    fsspec.filesystem("memory").rm("/bench", recursive=True)

    # Each page of a map that is touched counts towards a worker's limit until the map is closed.
    plane = (slice(0, side), slice(0, side), slice(0, 1))
    ways = _ways(npy, str(npy), None)
    peak = {key: _resident_growth(partial(read, plane)) for key, read in ways.items()}
    work = "memory for one plane across the rows of that local .npy"
    yield Row(work, "NumPy's memory map", peak["ours"], peak["theirs"], "MiB", gain=True)


def _resident_growth(read: Callable[[], np.ndarray]) -> float:
    """Return by how many MiB a read raises the resident memory at its peak; at least one page."""
    # Writing 5 there sets Linux's high-water mark back to the present use.
    Path("/proc/self/clear_refs").write_text("5")
    before = _high_water_kib()
    values = read()
    assert values.max() < 1
    return max(_high_water_kib() - before, 4) / 1024


def _high_water_kib() -> int:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
