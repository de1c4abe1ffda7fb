"""A figure of a density's marginals beside those of its points, with the residuals."""

import itertools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..domains.lattice.lines import coarsened
from ..errors import InputError, NotFoundError, import_extra
from ..progress import log
from ..sampling.density import Density
from .comparison import Comparison
from .method import ORDINARY, Method
from .panels import Legend, corner, image_panel, line_panel
from .tables import Table, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 256
#: From so many axes, the figure is a corner plot, whose small panels have fewer bins.
_CORNER_FROM = 4
_CORNER_BINS = 64
#: How much an axis asks to lie across, by its name; any other has 0.
_ACROSS = dict.fromkeys(("x", "lon", "long", "longitude", "ra", "glon"), 1)


def _shown(table: Table) -> tuple[float, float]:
    """Return an axis's range; or the part with the mass and the points, if that is a small one."""
    (edges,) = table.view.values()
    running = np.cumsum(table.shares + table.observed / max(table.observed.sum(), 1))
    first, last = running.searchsorted(running[-1] * np.array([1e-4, 1 - 1e-4]))
    low = edges[first]
    high = edges[last + 1]
    if high - low > (edges[-1] - edges[0]) / 3:
        return edges[0], edges[-1]
    margin = (high - low) / 8
    return max(low - margin, edges[0]), min(high + margin, edges[-1])


def _spread_over(edges: np.ndarray, limits: tuple[float, float], bins: int) -> np.ndarray:
    """Return both ends of `edges`, and those that cut a range into about so many even bins."""
    inside = edges[(edges >= limits[0]) & (edges <= limits[1])]
    widths = np.diff(inside)
    if np.ptp(widths) > 1.1 * np.median(widths):  # They are too uneven to take every so-many-th.
        marks = np.linspace(inside[0], inside[-1], bins + 1)
        inside = inside[np.unique(np.abs(inside[:, None] - marks).argmin(axis=0))]
    return np.union1d(coarsened(inside, bins), edges[[0, -1]])


def _tables(comparison: Comparison) -> tuple[int, list[Table], list[tuple[float, float]]]:
    """Return the number of points, a table for each axis and each pair, and the ranges to show."""
    edges = comparison.edges
    n, fine = comparison.tables([{d: line} for d, line in enumerate(edges)])
    limits = list(map(_shown, fine))
    bins = _BINS if len(edges) < _CORNER_FROM else _CORNER_BINS
    # About ten points in each bin of a pair, or the picture is all noise.
    side = int(np.clip(np.sqrt(n / 10), 16, bins))
    views: list[View] = [{d: _spread_over(line, limits[d], bins)} for d, line in enumerate(edges)]
    for pair in list(itertools.combinations(range(len(edges)), 2))[::-1]:
        views.append({d: _spread_over(edges[d], limits[d], side) for d in pair})
    _, tables = comparison.tables(views)
    return n, tables, limits


def require_plottable(path: str) -> None:
    """Refuse, before any work, a figure that could not be saved."""
    backend = import_extra("matplotlib.backend_bases", "plot", "Plotting")
    known = backend.FigureCanvasBase.get_supported_filetypes()
    if os.path.splitext(path)[1][1:].lower() not in known:
        raise InputError(
            f"cannot tell the format of the figure {path}. End it in .png, .pdf or .svg."
        )
    folder = os.path.dirname(os.path.abspath(path))
    if not os.path.isdir(folder):
        raise NotFoundError(f"there is no folder {folder} for the figure. Create it first.")


def _label(column: dict[str, str]) -> str:
    return f"{column['name']} ({column['units']})" if "units" in column else column["name"]


def _remark(comparison: Comparison, method: Method, name: str) -> str | None:
    """Return what the title must add, if the figure does not show the exact density."""
    if method.unknown_keep:
        remark = f"They need not agree: they were thinned by {method.unknown_keep}, not shown here."
        log.warning("%s Give it with --keep.", remark)
        return remark
    return None if comparison.is_exact else f"The {name} is shown by a fresh draw from it."


def _figure(title: str, tables: Sequence[Table], legend: Legend, k: int) -> "Figure":
    """Return a row with the `k` single axes above a row for each pair; or a corner plot."""
    from matplotlib.figure import Figure

    # The sizes are in inches.
    if k >= _CORNER_FROM:
        figure = Figure(figsize=(3 + 1.6 * k, 3.8 + 1.6 * k), layout="constrained")
        figure.suptitle(title, fontsize=12)
        corner(figure, tables, legend)
        return figure

    pairs = tables[k:]
    heights = [3.1, *[3.9] * len(pairs)]
    figure = Figure(figsize=(11 if k > 1 else 7, sum(heights) + 0.3), layout="constrained")
    figure.suptitle(title, fontsize=12)
    spec = figure.add_gridspec(len(heights), k, height_ratios=heights)
    for d, table in enumerate(tables[:k]):
        line_panel(figure.add_subfigure(spec[0, d]), table, legend)
    for row, table in enumerate(pairs, start=1):
        image_panel(figure.add_subfigure(spec[row, :]), table, legend)
    return figure


def plot(parts: Sequence[Density], points: object, path: str, method: Method = ORDINARY) -> None:
    """Save the marginal of every axis, and of every pair of axes."""
    require_plottable(path)
    import matplotlib

    comparison = Comparison(parts, points, method, in_pixels=False)
    n, tables, limits = _tables(comparison)

    noun = parts[0].domain.words().noun
    name = f"{noun} × keep" if comparison.thinned else noun
    title = f"{n:,} points against their {noun}"
    outside = n - int(tables[0].observed.sum())
    if outside:
        title += f", {outside:,} of them outside its domain"
    remark = _remark(comparison, method, name)
    if remark:
        title += f"\n{remark}"

    columns = comparison.columns
    across = [_ACROSS.get(column["name"].lower(), 0) for column in columns]
    legend = Legend(n, name, list(map(_label, columns)), limits, across)
    # Users' names stay text, even with dollar signs in them.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        _figure(title, tables, legend, len(columns)).savefig(path, dpi=110)
