"""What decoding the store costs with each library, in processor time."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from lintdask.sources.formats.zarr.reader import ZarrReader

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
