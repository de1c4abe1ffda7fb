"""The parts of a figure: one axis as a curve, and two as a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_RESIDUAL, _DENSITY = "residual (σ)", "probability density"
_DARK, _LIGHT = "#08306b", "#9ecae1"


class Legend(NamedTuple):
    """What all the panels of a figure share."""

    n: int
    #: What the points are compared with.
    name: str
    #: For each axis: its label, the range that is shown, and how much it asks to lie across.
    labels: Sequence[str]
    limits: Sequence[tuple[float, float]]
    across: Sequence[int]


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


def _curves(ax: "Axes", table: Table, legend: Legend) -> None:
    ((d, edges),) = table.view.items()
    widths = np.diff(edges)
    ax.stairs(table.observed / legend.n / widths, edges, fill=True, color=_LIGHT, label="points")
    ax.stairs(table.shares / widths, edges, baseline=None, color=_DARK, label=legend.name)
    ax.set(ylim=(0, None), xlim=legend.limits[d])


def line_panel(panel: "SubFigure", table: Table, legend: Legend) -> None:
    ((d, edges),) = table.view.items()
    top, bottom = panel.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    _curves(top, table, legend)
    top.set_ylabel(_DENSITY)
    if d == 0:
        top.legend(edgecolor="none")
    residuals = _residuals(table, legend.n)
    reach = max(4.0, 1.1 * np.nanmax(np.abs(residuals)))
    bottom.axhspan(-2, 2, color="0.9")
    bottom.plot(0.5 * (edges[:-1] + edges[1:]), residuals, ".", markersize=2.5, color=_DARK)
    bottom.set(xlabel=legend.labels[d], ylabel=_RESIDUAL, ylim=(-reach, reach))


class _Pictures:
    """A table of two axes, of which `column` lies across."""

    def __init__(self, table: Table, column: int, legend: Legend) -> None:
        from matplotlib.colors import PowerNorm

        (row,) = table.view.keys() - {column}
        self._x, self._y = table.view[column], table.view[row]
        self._limits: dict[str, Any] = {"xlim": legend.limits[column], "ylim": legend.limits[row]}
        found = table.shares, table.observed / legend.n, _residuals(table, legend.n)
        self._shares, observed, self._residuals = (a if row < column else a.T for a in found)
        area = np.outer(np.diff(self._y), np.diff(self._x))
        self.expected, self.observed = self._shares / area, observed / area
        # One hot bin must not leave the rest of the picture dark.
        hottest = np.quantile(self.expected[self.expected > 0], 0.999)
        self._norm = PowerNorm(0.5, 0, hottest)

    def density(self, ax: "Axes", values: np.ndarray, colours: str = "magma") -> Any:
        ax.set(**self._limits)
        return ax.pcolormesh(
            self._x, self._y, values, norm=self._norm, cmap=colours, rasterized=True
        )

    def residuals(self, ax: "Axes") -> Any:
        ax.set(facecolor="0.85", **self._limits)
        scale: dict[str, Any] = {"vmin": -4, "vmax": 4, "cmap": "RdBu_r"}
        return ax.pcolormesh(self._x, self._y, self._residuals, rasterized=True, **scale)

    def contours(self, ax: "Axes") -> None:
        """Outline the densest parts that hold 95 % and 68 % of the mass."""
        order = np.argsort(-self.expected, axis=None)
        held = np.cumsum(self._shares.flat[order]).searchsorted([0.95, 0.68])
        heights = np.unique(self.expected.flat[order[held]])
        if min(self.expected.shape) > 1 and np.ptp(self.expected) > 1e-9 * heights[-1]:
            middles = (0.5 * (line[:-1] + line[1:]) for line in (self._x, self._y))
            ax.contour(*middles, self.expected, heights, colors="#d94801", linewidths=0.9)


def image_panel(panel: "SubFigure", table: Table, legend: Legend) -> None:
    from matplotlib.ticker import MaxNLocator

    row, column = sorted(table.view, key=lambda d: (legend.across[d], d))
    pictures, axes = (
        _Pictures(table, column, legend),
        panel.subplots(1, 3, sharex=True, sharey=True),
    )
    pictures.density(axes[0], pictures.expected)
    # The bars lie below their pictures, where their labels cannot be taken for a neighbour's.
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.6}
    mesh = pictures.density(axes[1], pictures.observed)
    few = MaxNLocator(3)  # The scale is a square root, on which more would crowd at the top.
    panel.colorbar(mesh, ax=axes[:2], label=_DENSITY, extend="max", aspect=40, ticks=few, **bar)
    panel.colorbar(pictures.residuals(axes[2]), ax=axes[2], label=_RESIDUAL, aspect=20, **bar)
    for ax, title in zip(axes, (legend.name, "points", f"points − {legend.name}")):
        ax.set(title=title, xlabel=legend.labels[column])
    axes[0].set_ylabel(legend.labels[row])


def corner(figure: "Figure", tables: Sequence[Table], legend: Legend) -> None:
    """Put each axis on the diagonal, each pair's points below it, and their residuals above."""
    k = len(legend.labels)
    order = sorted(range(k), key=lambda d: (legend.across[d] < 1, d))
    axes, by_axes = figure.subplots(k, k), {frozenset(table.view): table for table in tables}
    for (i, j), ax in np.ndenumerate(axes):
        table = by_axes[frozenset((order[i], order[j]))]
        if i == j:
            _curves(ax, table, legend)
            ax.set_yticks([])
        elif i > j:
            pictures = _Pictures(table, order[j], legend)
            pictures.density(ax, pictures.observed, "Blues")
            pictures.contours(ax)
        else:
            residuals = _Pictures(table, order[j], legend).residuals(ax)
        ax.tick_params(labelleft=j == 0, labelbottom=i == k - 1)
        ax.set_xlabel(legend.labels[order[j]] if i == k - 1 else "")
        ax.set_ylabel(legend.labels[order[i]] if j == 0 else "")
    axes[0, 0].legend(frameon=False, fontsize=8)
    label = (
        f"Above the diagonal: points − {legend.name}, {_RESIDUAL}.\n"
        f"Below it: the points, with lines around 68 % and 95 % of the {legend.name}."
    )
    figure.colorbar(
        residuals, ax=axes, location="bottom", shrink=0.4, aspect=30, pad=0.02, label=label
    )
