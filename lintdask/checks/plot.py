"""A figure of a density's marginals beside those of its points, with the residuals."""

import itertools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, NotFoundError, import_extra
from ..progress import log
from ..sampling.density import Density
from .bins import thinned
from .comparison import Comparison
from .method import ORDINARY, Method
from .tables import Table, View

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_BINS_1D, _BINS_2D = 256, 256
_RESIDUAL = "residual (σ)"


def _residuals(table: Table, n: int) -> np.ndarray:
    """Return signed deviances, which stay close to normal where few points are expected."""
    from scipy.special import kl_div

    if table.reference is not None:
        both, p = table.observed + table.reference, n / (n + table.reference.sum())
        spread = np.sqrt(np.where(both > 0, both, np.nan) * p * (1 - p))
        return np.clip((table.observed - both * p) / spread, -99.0, 99.0)
    expected = n * table.probability
    size = np.sqrt(2 * np.maximum(kl_div(table.observed, expected), 0.0))
    signed = np.sign(table.observed - expected) * np.minimum(size, 99.0)
    return np.where((expected > 0) | (table.observed > 0), signed, np.nan)


def _line_panel(panel: "SubFigure", table: Table, n: int, labels: list[str], name: str) -> None:
    ((d, edges),) = table.view.items()
    top, bottom = panel.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    centres, widths = 0.5 * (edges[:-1] + edges[1:]), np.diff(edges)
    top.stairs(table.observed / n / widths, edges, fill=True, color="#9ecae1", label="points")
    top.stairs(table.shares / widths, edges, baseline=None, color="#08306b", label=name)
    top.set(ylabel="probability density", ylim=(0, None), xlim=edges[[0, -1]])
    if d == 0:
        top.legend(frameon=False)
    residuals = _residuals(table, n)
    reach = max(4.0, 1.1 * np.nanmax(np.abs(residuals)))
    bottom.axhspan(-2, 2, color="0.9")
    bottom.plot(centres, residuals, ".", markersize=2.5, color="#08306b")
    bottom.set(xlabel=labels[d], ylabel=_RESIDUAL, ylim=(-reach, reach))


def _image_panel(panel: "SubFigure", table: Table, n: int, labels: list[str], name: str) -> None:
    from matplotlib.colors import PowerNorm

    (row, y), (column, x) = table.view.items()
    axes = panel.subplots(1, 3, sharex=True, sharey=True)
    area = np.outer(np.diff(y), np.diff(x))
    expected = table.shares / area
    # One hot bin must not leave the rest of the picture dark.
    norm = PowerNorm(0.5, 0, np.quantile(expected[expected > 0], 0.999))
    images = {name: expected, "points": table.observed / n / area}
    for ax, (title, image) in zip(axes, images.items()):
        mesh = ax.pcolormesh(x, y, image, norm=norm, cmap="magma", rasterized=True)
        ax.set(title=title, xlabel=labels[column])
    panel.colorbar(mesh, ax=axes[:2], label="probability density", extend="max")
    mesh = axes[2].pcolormesh(
        x, y, _residuals(table, n), vmin=-4, vmax=4, cmap="RdBu_r", rasterized=True
    )
    panel.colorbar(mesh, ax=axes[2], label=_RESIDUAL)
    axes[2].set(title=f"points − {name}", xlabel=labels[column], facecolor="0.85")
    axes[0].set_ylabel(labels[row])


def require_plottable(path: str) -> None:
    """Refuse, before any work, a figure that could not be saved."""
    backend = import_extra("matplotlib.backend_bases", "plot", "Plotting")
    known = backend.FigureCanvasBase.get_supported_filetypes()
    if os.path.splitext(path)[1][1:].lower() not in known:
        raise InputError(
            f"cannot tell the format of the figure {path}. End it in .png, .pdf or .svg."
        )
    if not os.path.isdir(folder := os.path.dirname(os.path.abspath(path))):
        raise NotFoundError(f"there is no folder {folder} for the figure. Create it first.")


def plot(parts: Sequence[Density], points: object, path: str, method: Method = ORDINARY) -> None:
    """Save every 1-D marginal and every pair of axes; above four axes, neighbouring pairs."""
    require_plottable(path)
    import matplotlib
    from matplotlib.figure import Figure

    k = len(parts[0].dims)
    comparison = Comparison(parts, points, method, in_pixels=False)
    edges = [thinned(line, _BINS_1D) for line in comparison.edges]
    pairs = list(itertools.combinations(range(k), 2) if k <= 4 else itertools.pairwise(range(k)))[
        ::-1
    ]
    # About ten points a bin, or the picture is all noise.
    side = int(np.clip(np.sqrt(np.nan_to_num(comparison.count, nan=1e9) / 10), 16, _BINS_2D))
    views: list[View] = [{d: line} for d, line in enumerate(edges)]
    views += [{d: thinned(edges[d], side) for d in pair} for pair in pairs]
    n, tables = comparison.tables(views)
    name = "grid × keep" if comparison.thinned else "grid"
    remark = "" if comparison.is_exact else f"\nThe {name} is shown by a fresh draw from it."
    if method.unknown_keep:
        remark = (
            f"\nThey need not agree: they were thinned by {method.unknown_keep}, which is not "
            f"shown."
        )
        log.warning("%s Give it with --keep.", remark.strip())

    labels = [c["name"] + (f" ({c['units']})" if "units" in c else "") for c in comparison.columns]
    across = k if k <= 4 else 4
    rows = -(-k // across)
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(
            figsize=(11 if k > 1 else 7, 3.1 * (rows + len(pairs)) + 0.3), layout="constrained"
        )
        strays = n - int(tables[0].observed.sum())
        outside = f", {strays:,} of them outside its domain" if strays else ""
        figure.suptitle(f"{n:,} points against their grid{outside}{remark}", fontsize=12)
        spec = figure.add_gridspec(rows + len(pairs), across)
        for d, table in enumerate(tables[:k]):
            _line_panel(figure.add_subfigure(spec[d // across, d % across]), table, n, labels, name)
        for i, table in enumerate(tables[k:]):
            _image_panel(figure.add_subfigure(spec[rows + i, :]), table, n, labels, name)
        figure.savefig(path, dpi=110)
