"""A figure of a density's marginals beside those of its points, with the residuals."""

import itertools
import os
from collections.abc import Sequence

import numpy as np

from ..domains.lattice.domain import Lattice
from ..errors import InputError, NotFoundError, import_extra
from ..progress import log
from ..sampling.density import Density
from .bins import thinned
from .comparison import Comparison
from .method import ORDINARY, Method
from .panels import Legend, corner, image_panel, line_panel
from .tables import Table, View

_BINS_1D, _BINS_2D = 256, 256
#: From so many axes, the figure is a corner plot.
_CORNER_FROM = 4
#: How much an axis asks to lie across, by its name; any other has 0.
_ACROSS = dict.fromkeys(("x", "lon", "long", "longitude", "ra", "glon"), 1)


def _shown(table: Table) -> tuple[float, float]:
    """Return an axis's range; or the part with the mass and the points, if that is a small one."""
    (edges,) = table.view.values()
    running = np.cumsum(table.shares + table.observed / max(table.observed.sum(), 1))
    first, last = running.searchsorted(running[-1] * np.array([1e-4, 1 - 1e-4]))
    low, high = edges[first], edges[last + 1]
    if (margin := (high - low) / 8) > (edges[-1] - edges[0]) / 24:
        return edges[0], edges[-1]
    return max(low - margin, edges[0]), min(high + margin, edges[-1])


def _spread_over(edges: np.ndarray, limits: tuple[float, float], bins: int) -> np.ndarray:
    """Return both ends of `edges`, and those that cut a range into about so many even bins."""
    inside = edges[(edges >= limits[0]) & (edges <= limits[1])]
    if np.ptp(widths := np.diff(inside)) > 1.1 * np.median(widths):
        marks = np.linspace(inside[0], inside[-1], bins + 1)
        inside = inside[np.unique(np.abs(inside[:, None] - marks).argmin(axis=0))]
    return np.union1d(thinned(inside, bins), edges[[0, -1]])


def _tables(comparison: Comparison) -> tuple[int, list[Table], list[tuple[float, float]]]:
    """Return the number of points, a table for each axis and each pair, and the ranges to show."""
    edges = comparison.edges
    n, fine = comparison.tables([{d: line} for d, line in enumerate(edges)])
    limits = list(map(_shown, fine))
    # About ten points a bin, or the picture is all noise.
    side = int(np.clip(np.sqrt(n / 10), 16, _BINS_2D if len(edges) < _CORNER_FROM else 64))
    bins = _BINS_1D if len(edges) < _CORNER_FROM else 64
    views: list[View] = [{d: _spread_over(line, limits[d], bins)} for d, line in enumerate(edges)]
    for pair in list(itertools.combinations(range(len(edges)), 2))[::-1]:
        views.append({d: _spread_over(edges[d], limits[d], side) for d in pair})
    return n, comparison.tables(views)[1], limits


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
    """Save the marginal of every axis, and of every pair of axes."""
    require_plottable(path)
    import matplotlib
    from matplotlib.figure import Figure

    k, comparison = len(parts[0].dims), Comparison(parts, points, method, in_pixels=False)
    n, tables, limits = _tables(comparison)
    name = "grid" if isinstance(parts[0].domain, Lattice) else "density"
    name += " × keep" * comparison.thinned
    remark = "" if comparison.is_exact else f"\nThe {name} is shown by a fresh draw from it."
    if method.unknown_keep:
        remark = (
            f"\nThey need not agree: they were thinned by {method.unknown_keep}, not shown here."
        )
        log.warning("%s Give it with --keep.", remark.strip())
    strays = n - int(tables[0].observed.sum())
    outside = f", {strays:,} of them outside its domain" if strays else ""
    labels = [c["name"] + (f" ({c['units']})" if "units" in c else "") for c in comparison.columns]
    across = [_ACROSS.get(column["name"].lower(), 0) for column in comparison.columns]
    legend = Legend(n, name, labels, limits, across)

    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        heights = [3.1, *[3.9] * len(tables[k:])]
        size = (
            (11 if k > 1 else 7, sum(heights) + 0.3)
            if k < _CORNER_FROM
            else (3 + 1.6 * k, 3.8 + 1.6 * k)
        )
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(
            f"{n:,} points against their {name.split()[0]}{outside}{remark}", fontsize=12
        )
        if k >= _CORNER_FROM:
            corner(figure, tables, legend)
        else:
            spec = figure.add_gridspec(len(heights), k, height_ratios=heights)
            for d, table in enumerate(tables[:k]):
                line_panel(figure.add_subfigure(spec[0, d]), table, legend)
            for i, table in enumerate(tables[k:]):
                image_panel(figure.add_subfigure(spec[1 + i, :]), table, legend)
        figure.savefig(path, dpi=110)
