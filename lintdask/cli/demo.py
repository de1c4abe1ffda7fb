"""`lintdask demo`: a spiral galaxy, from an empty folder to a checked sample and a figure."""

import os

import numpy as np
import xarray as xr

from ..checks.plot import plot
from ..checks.verdict import Report, check_points
from ..domains.lattice.domain import Lattice
from ..errors import MissingExtraError
from ..options.records import GridOptions, SampleOptions
from ..progress import log
from ..runs.read import open_run, points_of
from ..runs.write import write_run
from ..runtime.arrays import over_lines
from ..sampling.density import Density
from ..sampling.request import Request
from ..sources.opening import array_density, source_density
from ..sources.saved.write import save_density
from ..storage.locations import Location


def _stars(z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A warped disc with two arms, a bar, and a small companion."""
    radius = np.hypot(x, y)
    angle = np.arctan2(y, x)
    profile = np.exp(-radius / 3.8 - (radius / 13) ** 8)
    arms = np.cos(angle - 3.2 * np.log(radius + 0.7)) ** 8
    height = z - 0.006 * x * radius
    disc = profile * (0.15 + 1.6 * arms) / np.cosh(height / 0.35) ** 2
    bar = 2.5 * np.exp(-np.sqrt((x / 1.3) ** 2 + (y / 0.6) ** 2 + (z / 0.4) ** 2))
    companion = 0.25 * np.exp(-np.sqrt((x + 10.5) ** 2 + (y - 10.5) ** 2 + (z - 1.5) ** 2) / 0.5)
    return (disc + bar + companion).astype(np.float32)


def galaxy() -> Density[Lattice]:
    """Return a lazy 128 × 384 × 384 grid of the density of stars."""
    lines = {
        "z": np.linspace(-3, 3, 128),
        "y": np.linspace(-15, 15, 384),
        "x": np.linspace(-15, 15, 384),
    }
    values = over_lines(_stars, list(lines.values()), chunks=128, dtype="float32")
    coords = {name: (name, line, {"units": "kpc"}) for name, line in lines.items()}
    return array_density(xr.DataArray(values, coords, list(lines)), GridOptions())


def run_demo(folder: str, n: int) -> tuple[Report, dict[str, str]]:
    """Return the verdict, and the paths of what was made."""
    names = {"grid": "galaxy.zarr", "points": "stars.zarr", "figure": "galaxy.png"}
    paths = {kind: os.path.abspath(os.path.join(folder, name)) for kind, name in names.items()}
    save_density(galaxy(), paths["grid"], overwrite=True)
    grid = source_density(paths["grid"], GridOptions())
    request = Request([grid], SampleOptions(n=n, seed=42))
    write_run(request, Location.of(paths["points"]), overwrite=True)
    points = points_of(open_run(paths["points"]))
    report = check_points([grid], points)
    try:
        plot([grid], points, paths["figure"])
    except MissingExtraError as error:
        log.warning("No figure was drawn. %s", error)
        del paths["figure"]
    return report, paths
