"""`python -m benchmarks [--quick] [NAME ...]`."""

import argparse
import gc
import tempfile
from pathlib import Path

import dask

from . import (
    accuracy,
    catalogues,
    distributions,
    formats,
    layouts,
    mosaics,
    parquet,
    products,
    readers,
    regions,
    report,
    scale,
    simulation,
    speed,
    starting,
)
from .harness import Bench

BENCHMARKS = {
    function.__name__: function
    for function in (
        speed.floor,
        speed.numpy_by_hand,
        speed.rivals,
        speed.dimensions,
        starting.starting,
        layouts.chunk_sizes,
        layouts.shards,
        layouts.network,
        layouts.evaluations,
        speed.processes,
        speed.writing,
        speed.command,
        speed.options,
        speed.checking,
        catalogues.fields,
        catalogues.thinning,
        products.constant_mask,
        regions.discs,
        catalogues.rounding,
        catalogues.field_memory,
        parquet.parquet_catalogues,
        formats.geotiff,
        mosaics.mosaic,
        formats.fits_cube,
        formats.healpix,
        distributions.refinement,
        distributions.transform,
        distributions.single_rows,
        distributions.pdf,
        distributions.many_boxes,
        distributions.minibatches,
        readers.readers,
        readers.files,
        scale.larger_than_memory,
        scale.tenfold,
        scale.tenfold_chunk,
        scale.shuffle_memory,
        scale.million_chunks,
        simulation.many_threads,
        accuracy.quasi_random,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to test the code")
    parser.add_argument("--work", help="a folder on the disk to measure; it needs 10 GiB")
    parser.add_argument("--results", type=Path, default=Path(__file__).parent / "results")
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    args.results.mkdir(parents=True, exist_ok=True)
    if args.quick:
        gc.freeze()  # Or the collection before each timing would take longer than the work.
    rows = []
    print(report.HEADER)
    with tempfile.TemporaryDirectory(dir=args.work) as work, dask.config.set(num_workers=2):
        for name in args.names or BENCHMARKS:
            for row in BENCHMARKS[name](Bench(Path(work), args.results, args.quick)):
                rows.append(row)
                print(report.line(row), flush=True)
    (args.results / "table.md").write_text(report.table(rows), "utf-8")
    report.plot(rows, args.results / "performance.png")


if __name__ == "__main__":
    main()
