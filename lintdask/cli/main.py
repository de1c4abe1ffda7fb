"""The commands. Exit status: 0 done, 2 bad input, 1 a failed run or check."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from .._version import __version__
from ..errors import InputError, LintdaskError, RunError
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
from ..storage.locations import Location, redact
from ..wording import wrapped
from . import flags
from .display import fitted, print_json, showing_progress

if TYPE_CHECKING:
    from dask.array import Array

    from ..checks.method import Method
    from ..sampling.density import Density

_UNFAIR = (
    "Rows are grouped by place, so the first rows are not a fair subsample; "
    "--shuffle puts them in random order."
)


class _Stopped(KeyboardInterrupt):
    """Carries the number of the signal."""


def _stop(number: int, frame: object) -> None:
    first = time.monotonic()

    def again(number: int, frame: object) -> None:
        # Supervisors signal twice at once. A person who does so later wants an immediate end,
        # which is safe, as being killed always is.
        if time.monotonic() - first > 1:
            os._exit(128 + number)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, again)
    raise _Stopped(number)


@contextmanager
def _reported(advice: Callable[[Observer], str] = lambda _: "") -> Iterator[Observer]:
    """Show progress, and end with a line and an exit status in place of a traceback."""
    before = {each: signal.signal(each, _stop) for each in (signal.SIGINT, signal.SIGTERM)}
    observer = Observer()
    try:
        with showing_progress() as observer:
            yield observer
    except _Stopped as stop:
        name = signal.Signals(stop.args[0]).name
        click.echo(f"Stopped by {name}. {advice(observer)}".strip(), err=True)
        before.clear()  # The process is ending, and a repeated signal must not cut that short.
        sys.exit(128 + stop.args[0])
    except (LintdaskError, OSError, MemoryError) as error:
        failed = isinstance(error, RunError) or not isinstance(error, LintdaskError)
        text = redact(str(error)) or type(error).__name__
        click.echo(fitted(f"Error: {text}"), err=True)
        sys.exit(1 if failed else 2)
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _how_to_resume(overwrite: bool, more: str, observer: Observer) -> str:
    """Until the drawing starts, the old run is still there and has yet to be overwritten."""
    replaced = overwrite and "draw" in observer.seconds
    return f"Repeat the same command{', without overwrite,' * replaced} to resume.{more}"


def _carry_out(job: Job, observer: Observer, as_json: bool, extra: dict[str, Any]) -> None:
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
    with _reported(partial(_how_to_resume, bool(typed["overwrite"]), "")) as observer:
        read, drawn = flags.take(GridOptions, typed), flags.take(SampleOptions, typed)
        output, cluster = flags.take(OutputOptions, typed), flags.take(ClusterOptions, typed)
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

    with _reported():
        when, cluster = scheduled_time(at), flags.take(ClusterOptions, typed)
        job = load_job(job_file, when)
    job = replace(job, cluster=job.cluster.overridden_by(cluster))
    stamp = when.isoformat(timespec="seconds")
    resume = partial(_how_to_resume, job.output.overwrite, f" Its time is --at {stamp}")
    with _reported(resume) as observer:
        if not dry_run:
            _carry_out(job, observer, as_json, {"at": stamp})
            return
        from ..jobs.run import dry_run as describe_plan
        from .info import dry_run_text

        plan = {"at": stamp, **describe_plan(job)}
        print_json(plan) if as_json else click.echo(dry_run_text(plan))


@main.command()
@click.argument("path", metavar="GRID_OR_OUT")
@click.option("--no-mass", is_flag=True, help="Read only the metadata of a grid, not its values.")
@flags.add(GridOptions, ClusterOptions)
@flags.as_json
def info(path: str, no_mass: bool, as_json: bool, **typed: object) -> None:
    """Show how a grid is understood and why, or a run's record and state."""
    with _reported():
        options, cluster = flags.take(GridOptions, typed), flags.take(ClusterOptions, typed)
        from ..domains.lattice.domain import Lattice
        from ..runs.stored import StoredRun
        from ..runtime.budget import Budget
        from ..runtime.connection import connected
        from ..sources.opening import source_density
        from ..storage.folder import Folder
        from . import info as describing

        if found := StoredRun.find(Folder(Location.of(path, options.storage_options))):
            data, text = describing.describe_run(found), describing.run_text
        else:
            grid = source_density(path, options)
            with connected(cluster, Budget.of([grid.domain])):
                if isinstance(grid.domain, Lattice):
                    data, text = describing.describe_grid(grid, not no_mass), describing.grid_text
                else:
                    data, text = describing.describe_boxes(grid, not no_mass), describing.boxes_text
        print_json(data) if as_json else click.echo(text(data))


@contextmanager
def _grid_and_points(
    grid: str, out: str, typed: Mapping[str, object]
) -> Iterator[tuple["Density", "Array", "Method"]]:
    """Open a run, and its grid with the options in its record except where flags are given."""
    options, cluster = flags.take(GridOptions, typed), flags.take(ClusterOptions, typed)
    storage = flags.take(OutputOptions, typed).target_options
    from ..jobs.recorded import method_of
    from ..runs.read import open_run, points_of
    from ..runtime.budget import Budget
    from ..runtime.connection import connected
    from ..sources.opening import source_density

    stored = open_run(out, storage)
    points, sources = points_of(stored), stored.record.sources
    same = len(sources) == 1 and _same_place(grid, sources[0]["source"])
    recorded = dict(sources[0]["options"]) if len(sources) == 1 else {}
    if "selected_from" in recorded:
        if not options.given():
            raise InputError(
                f"{out} was drawn from a selection of a selection. Give its options as flags."
            )
        recorded = {}
    for rivals in (("isel", "sel"), ("coords", "extent")):
        for name in rivals if options.given().keys() & rivals else ():
            recorded.pop(name, None)
    if " numbers>" in str(recorded.get("coords")):
        raise InputError(f"the coords of {out} were too long to record. Give them with --coords.")
    try:
        opened = source_density(grid, GridOptions.checked({**recorded, **options.given()}))
    except LintdaskError:
        if same or not recorded:
            raise
        # Another store, which the recorded options do not fit.
        opened = source_density(grid, options)
    with connected(cluster, Budget.of([opened.domain])):
        yield opened, points, method_of(stored, [opened], flags.take(CatalogueOptions, typed).keep)


def _same_place(path: str, source: str) -> bool:
    return source.startswith(str(Location.of(path)))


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
    with _reported(), _grid_and_points(grid, out, typed) as (opened, points, method):
        from ..checks.verdict import check_points

        report = check_points([opened], points, alpha, method)
    print_json(asdict(report)) if as_json else click.echo(str(report))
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
    with _reported(), _grid_and_points(grid, out, typed) as (opened, points, method):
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
    with _reported():
        storage, target = flags.take(OutputOptions, typed).target_options, Location.of(file)
        from ..runs.export import export_run
        from ..runs.read import open_run

        export_run(stored := open_run(out, storage), target, overwrite)
    click.echo(f"Wrote {stored.record.n:,} rows to {target}")


@main.command()
@click.argument("folder", default="lintdask-demo")
@click.option("-n", default="2e7", show_default=True, metavar="COUNT", help="How many points.")
@flags.add(ClusterOptions)
def demo(folder: str, n: str, **typed: object) -> None:
    """Build a spiral galaxy in FOLDER, sample it on a local cluster, check it and plot it."""
    with _reported():
        count, cluster = whole_number("n", n, low=1), flags.take(ClusterOptions, typed)
        from ..runtime.connection import connected
        from .demo import run_demo

        with connected(cluster, processes=True):
            report, paths = run_demo(folder, count)
    click.echo(f"Check {report}")
    for kind, path in paths.items():
        click.echo(f"{kind:<7} {path}")
    click.echo(wrapped(_UNFAIR))
    sys.exit(0 if report.passed else 1)
