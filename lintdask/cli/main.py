"""The commands. Exit status: 0 done, 2 bad input, 1 a failed run or check.

Each imports the heavy libraries only as it runs, so that --help and a wrong flag answer at once.
"""

import atexit
import gc
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from .._version import __version__
from ..jobs.job import Job
from ..options.parsing import whole_number
from ..options.records import (
    CatalogueOptions,
    ClusterOptions,
    GridOptions,
    OutputOptions,
    SampleOptions,
)
from ..progress import Observer
from ..storage.locations import Location
from ..wording import wrapped
from . import flags
from .display import fitted, print_json
from .ending import reported

if TYPE_CHECKING:
    from ..checks.method import Method
    from ..runtime.arrays import DaskArray
    from ..sampling.density import Density

_UNFAIR = (
    "Rows are grouped by place, so the first rows are not a fair subsample; "
    "--shuffle puts them in random order."
)


def _how_to_resume(overwrite: bool, more: str, observer: Observer) -> str:
    # Until the drawing starts, the old run is still there and has yet to be overwritten.
    if overwrite and "draw" in observer.seconds:
        return f"Repeat the same command, without overwrite, to resume.{more}"
    return f"Repeat the same command to resume.{more}"


def _print(data: dict[str, Any], text: str, as_json: bool) -> None:
    if as_json:
        print_json(data)
    else:
        click.echo(text)


def _carry_out(job: Job, observer: Observer, as_json: bool, extra: dict[str, Any]) -> None:
    """Run a job, and print its summary, which as JSON begins with `extra`."""
    start = time.perf_counter()
    from ..jobs.run import run_job

    summary = run_job(job)
    seconds = {**observer.seconds, "total": time.perf_counter() - start}
    if as_json:
        print_json({**extra, **summary, "seconds": {k: round(v, 3) for k, v in seconds.items()}})
        return
    for run in summary["runs"]:
        points = f"{run['n']:,} points (seed {run['seed']})"
        if run["status"] == "unchanged":
            click.echo(f"{run['target']} is already complete, with {points}. Nothing was done.")
        else:
            click.echo(f"Wrote {points} to {run['target']}")
    if not job.sample.shuffle and any(r["status"] != "unchanged" for r in summary["runs"]):
        click.echo(fitted(_UNFAIR), err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="lintdask")
def main() -> None:
    """Draw points from density grids too large for memory."""
    # Python would spend half a second on finding cycles among the libraries' objects as it ends.
    atexit.register(gc.freeze)


@main.command()
@click.argument("grid")
@click.argument("out")
@flags.add(SampleOptions, CatalogueOptions, OutputOptions, GridOptions, ClusterOptions)
@flags.as_json
def sample(grid: str, out: str, as_json: bool, **typed: object) -> None:
    """Draw points from GRID and write them to OUT, which ends in .zarr or .parquet.

    GRID is the path or URL of a Zarr store, or of a NetCDF, HDF5, NumPy, FITS or raster file.
    Repeat the command to resume it. Rows are grouped by place unless --shuffle is given.
    """
    with reported(partial(_how_to_resume, bool(typed["overwrite"]), "")) as observer:
        read = flags.take(GridOptions, typed)
        drawn = flags.take(SampleOptions, typed)
        output = flags.take(OutputOptions, typed)
        cluster = flags.take(ClusterOptions, typed)
        job = Job(grid, out, read, drawn, output, cluster, [], flags.take(CatalogueOptions, typed))
        _carry_out(job, observer, as_json, {})


@main.command()
@click.argument("job_file", metavar="JOB.toml")
@click.option("--at", metavar="TIME", help="The scheduled time, in ISO 8601; default: now, in UTC.")
@click.option("--dry-run", is_flag=True, help="Check the job and show its plan; write nothing.")
@flags.add(ClusterOptions)
@flags.as_json
def run(job_file: str, at: str | None, dry_run: bool, as_json: bool, **typed: object) -> None:
    """Carry out a job file for one scheduled time. It is safe to repeat."""
    from ..jobs.file import load_job
    from ..jobs.slots import scheduled_time

    with reported():
        when = scheduled_time(at)
        cluster = flags.take(ClusterOptions, typed)
        job = load_job(job_file, when)
    job = replace(job, cluster=job.cluster.overridden_by(cluster))
    stamp = when.isoformat(timespec="seconds")
    resume = partial(_how_to_resume, job.output.overwrite, f" Its time is --at {stamp}")
    with reported(resume) as observer:
        if not dry_run:
            _carry_out(job, observer, as_json, {"at": stamp})
            return
        from ..jobs.run import dry_run as describe_plan
        from .info import dry_run_text

        plan = {"at": stamp, **describe_plan(job)}
        _print(plan, dry_run_text(plan), as_json)


@main.command()
@click.argument("path", metavar="GRID_OR_OUT")
@click.option("--no-mass", is_flag=True, help="Read only the metadata of a grid, not its values.")
@flags.add(GridOptions, flags.FIELDS, flags.KEEP, ClusterOptions)
@flags.as_json
def info(path: str, no_mass: bool, as_json: bool, **typed: object) -> None:
    """Show how a grid is understood and why, or a run's record and state.

    With --field or --keep, also show how each is matched to the grid.
    """
    with reported():
        options = flags.take(GridOptions, typed)
        cluster = flags.take(ClusterOptions, typed)
        laid = flags.take(CatalogueOptions, typed)
        from ..runs.stored import StoredRun
        from ..runtime.budget import Budget
        from ..runtime.connection import connected
        from ..sources.opening import source_density
        from ..storage.folder import Folder
        from . import info as describing

        found = StoredRun.find(Folder(Location.of(path, options.storage_options)))
        if found is not None:
            data = describing.describe_run(found)
            text = describing.run_text(data)
        else:
            grid = source_density(path, options)
            with connected(cluster, Budget.of([grid.domain])):
                matches = describing.describe_matches(grid, laid)  # It is quick, and may refuse.
                data = describing.describe_density(grid, not no_mass) | matches
            text = describing.density_text(grid, data)
        _print(data, text, as_json)


@contextmanager
def _grid_and_points(
    grid: str, out: str, typed: Mapping[str, object]
) -> Iterator[tuple["Density", "DaskArray", "Method"]]:
    """Open a run, and its grid with the options in its record except where flags are given."""
    options = flags.take(GridOptions, typed)
    cluster = flags.take(ClusterOptions, typed)
    storage = flags.take(OutputOptions, typed).target_options
    from ..jobs.recorded import grid_of, method_of
    from ..runs.read import open_run, points_of
    from ..runtime.budget import Budget
    from ..runtime.connection import connected

    stored = open_run(out, storage)
    points = points_of(stored)
    opened = grid_of(stored, out, grid, options)
    keep = flags.take(CatalogueOptions, typed).keep
    with connected(cluster, Budget.of([opened.domain])):
        yield opened, points, method_of(stored, [opened], keep)


@main.command()
@click.argument("grid")
@click.argument("out")
@click.option("--alpha", default=0.001, show_default=True, help="The false-alarm rate.")
@flags.add(GridOptions, flags.KEEP, flags.TARGET_OPTIONS, ClusterOptions)
@flags.as_json
def check(grid: str, out: str, alpha: float, as_json: bool, **typed: object) -> None:
    """Test whether the points in OUT follow GRID; exit with 1 if they do not.

    GRID is read with the options in OUT's record, except where flags are given.
    """
    with reported(), _grid_and_points(grid, out, typed) as (opened, points, method):
        from ..checks.verdict import check_points

        report = check_points([opened], points, alpha, method)
    _print(asdict(report), str(report), as_json)
    sys.exit(0 if report.passed else 1)


@main.command()
@click.argument("grid")
@click.argument("out")
@click.option("-o", "--output", "figure", default="figure.png", show_default=True, metavar="FIGURE")
@flags.add(GridOptions, flags.KEEP, flags.TARGET_OPTIONS, ClusterOptions)
def plot(grid: str, out: str, figure: str, **typed: object) -> None:
    """Draw the marginals of GRID beside those of the points in OUT, with residuals.

    GRID is read with the options in OUT's record, except where flags are given.
    """
    with reported(), _grid_and_points(grid, out, typed) as (opened, points, method):
        from ..checks.plot import plot as plot_points

        plot_points([opened], points, figure, method)
    click.echo(f"Wrote {os.path.abspath(figure)}")


@main.command()
@click.argument("out", metavar="RUN")
@click.argument("file")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it is there.")
@flags.add(flags.TARGET_OPTIONS)
def export(out: str, file: str, overwrite: bool, **typed: object) -> None:
    """Copy a finished RUN into one FILE, which ends in .csv, .npy or .h5."""
    with reported():
        storage = flags.take(OutputOptions, typed).target_options
        target = Location.of(file)
        from ..runs.export import export_run
        from ..runs.read import open_run

        stored = open_run(out, storage)
        export_run(stored, target, overwrite)
    click.echo(f"Wrote {stored.record.n:,} rows to {target}")


@main.command()
@click.argument("folder", default="lintdask-demo")
@click.option("-n", default="2e7", show_default=True, metavar="COUNT", help="How many points.")
@flags.add(ClusterOptions)
def demo(folder: str, n: str, **typed: object) -> None:
    """Build a spiral galaxy in FOLDER, sample it on a local cluster, check it and plot it."""
    with reported():
        count = whole_number("n", n, low=1)
        cluster = flags.take(ClusterOptions, typed)
        from ..runtime.connection import connected
        from .demo import run_demo

        with connected(cluster, processes=True):
            report, paths = run_demo(folder, count)
    click.echo(f"Check {report}")
    for kind, path in paths.items():
        click.echo(f"{kind:<7} {path}")
    click.echo(wrapped(_UNFAIR))
    sys.exit(0 if report.passed else 1)
