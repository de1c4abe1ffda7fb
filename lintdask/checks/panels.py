"""The parts of a figure: one axis as a curve, and two as a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_RESIDUAL = "residual (σ)"
_DENSITY = "probability density"
_DARK = "#08306b"
_LIGHT = "#9ecae1"
#: Residuals are cut off here. That of a point in a bin without mass would be infinite.
_MAX_RESIDUAL = 99.0


class Legend(NamedTuple):
    """What all the panels of a figure share."""

    #: The number of points.
    n: int
    #: What the points are compared with.
    name: str
    #: For each axis: its label, and the range that is shown.
    labels: Sequence[str]
    limits: Sequence[tuple[float, float]]
    #: For each axis: 1 if it is usually drawn horizontally, as a longitude is; else 0.
    across: Sequence[int]


def _residuals(table: Table, n: int) -> np.ndarray:
    """Return each bin's excess of points in standard deviations; NaN if it is rightly empty."""
    from scipy.special import kl_div

    if table.reference is not None:
        # Given how many points of both samples lie in a bin, the first sample's count is binomial.
        both = table.observed + table.reference
        p = n / (n + table.reference.sum())
        deviation = np.sqrt(np.where(both > 0, both, np.nan) * p * (1 - p))
        return np.clip((table.observed - both * p) / deviation, -_MAX_RESIDUAL, _MAX_RESIDUAL)

    # The signed root of the Poisson deviance stays close to normal where few points are expected.
    expected = n * table.probability
    deviance = 2 * np.maximum(kl_div(table.observed, expected), 0.0)
    signed = np.sign(table.observed - expected) * np.minimum(np.sqrt(deviance), _MAX_RESIDUAL)
    return np.where((expected > 0) | (table.observed > 0), signed, np.nan)


def _middles(edges: np.ndarray) -> np.ndarray:
    return 0.5 * (edges[:-1] + edges[1:])


def _curves(ax: "Axes", table: Table, legend: Legend) -> None:
    """Draw the observed and the expected density of a table of one axis."""
    ((d, edges),) = table.view.items()
    widths = np.diff(edges)
    ax.stairs(table.observed / legend.n / widths, edges, fill=True, color=_LIGHT, label="points")
    ax.stairs(table.shares / widths, edges, baseline=None, color=_DARK, label=legend.name)
    ax.set(ylim=(0, None), xlim=legend.limits[d])


def line_panel(panel: "SubFigure", table: Table, legend: Legend) -> None:
    """Draw a table of one axis as curves, with the residuals below them."""
    ((d, edges),) = table.view.items()
    top, bottom = panel.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    _curves(top, table, legend)
    top.set_ylabel(_DENSITY)
    if d == 0:
        top.legend(edgecolor="none")
    residuals = _residuals(table, legend.n)
    reach = max(4.0, 1.1 * np.nanmax(np.abs(residuals)))
    bottom.axhspan(-2, 2, color="0.9")
    bottom.plot(_middles(edges), residuals, ".", markersize=2.5, color=_DARK)
    bottom.set(xlabel=legend.labels[d], ylabel=_RESIDUAL, ylim=(-reach, reach))


class _Pictures:
    """Draws a table of two axes, with the axis `column` horizontal."""

    def __init__(self, table: Table, column: int, legend: Legend) -> None:
        from matplotlib.colors import PowerNorm

        (row,) = table.view.keys() - {column}
        self._x = table.view[column]
        self._y = table.view[row]
        self._limits: dict[str, Any] = {"xlim": legend.limits[column], "ylim": legend.limits[row]}

        def upright(bins: np.ndarray) -> np.ndarray:
            # A table has its axes in rising order, but Matplotlib wants the vertical one first.
            return bins if row < column else bins.T

        self._shares = upright(table.shares)
        self._residuals = upright(_residuals(table, legend.n))
        area = np.outer(np.diff(self._y), np.diff(self._x))
        self.expected = self._shares / area
        self.observed = upright(table.observed / legend.n) / area
        # One hot bin must not leave the rest of the picture dark.
        hottest = np.quantile(self.expected[self.expected > 0], 0.999)
        self._norm = PowerNorm(gamma=0.5, vmin=0, vmax=hottest)

    def density(self, ax: "Axes", values: np.ndarray, colours: str = "magma") -> Any:
        """Draw `expected` or `observed`, on one scale, and return the picture for a colour bar."""
        ax.set(**self._limits)
        return ax.pcolormesh(
            self._x, self._y, values, norm=self._norm, cmap=colours, rasterized=True
        )

    def residuals(self, ax: "Axes") -> Any:
        """Draw the residuals, grey where there are none, and return the picture."""
        ax.set(facecolor="0.85", **self._limits)
        scale: dict[str, Any] = {"vmin": -4, "vmax": 4, "cmap": "RdBu_r"}
        return ax.pcolormesh(self._x, self._y, self._residuals, rasterized=True, **scale)

    def contours(self, ax: "Axes") -> None:
        """Outline the densest parts that hold 95 % and 68 % of the mass."""
        densest_first = np.argsort(-self.expected, axis=None)
        last_needed = np.cumsum(self._shares.flat[densest_first]).searchsorted([0.95, 0.68])
        # Matplotlib needs heights that rise strictly, and at least 2 × 2 values.
        heights = np.unique(self.expected.flat[densest_first[last_needed]])
        if min(self.expected.shape) < 2:
            return
        # The contours of a flat density would only trace its rounding errors.
        if np.ptp(self.expected) > 1e-9 * heights[-1]:
            x = _middles(self._x)
            y = _middles(self._y)
            ax.contour(x, y, self.expected, heights, colors="#d94801", linewidths=0.9)


def image_panel(panel: "SubFigure", table: Table, legend: Legend) -> None:
    """Draw a table of two axes as three pictures: expected, observed, and the residuals."""
    from matplotlib.ticker import MaxNLocator

    # The later axis is the horizontal one, unless only the earlier is usually drawn so.
    row, column = sorted(table.view, key=lambda d: (legend.across[d], d))
    pictures = _Pictures(table, column, legend)
    axes = panel.subplots(1, 3, sharex=True, sharey=True)
    # The bars lie below their pictures, where their labels cannot be taken for a neighbour's.
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.6}

    pictures.density(axes[0], pictures.expected)
    observed = pictures.density(axes[1], pictures.observed)
    few = MaxNLocator(3)  # The scale is a square root, on which more would crowd at the top.
    panel.colorbar(observed, ax=axes[:2], label=_DENSITY, extend="max", aspect=40, ticks=few, **bar)

    residuals = pictures.residuals(axes[2])
    panel.colorbar(residuals, ax=axes[2], label=_RESIDUAL, aspect=20, **bar)

    for ax, title in zip(axes, (legend.name, "points", f"points − {legend.name}")):
        ax.set(title=title, xlabel=legend.labels[column])
    axes[0].set_ylabel(legend.labels[row])


def corner(figure: "Figure", tables: Sequence[Table], legend: Legend) -> None:
    """Put each axis on the diagonal, each pair's points below it, and their residuals above."""
    k = len(legend.labels)
    # Below the diagonal the earlier axis of a pair is horizontal, so those that should be go first.
    order = sorted(range(k), key=lambda d: (legend.across[d] < 1, d))
    by_axes = {frozenset(table.view): table for table in tables}
    axes = figure.subplots(k, k)
    for (i, j), ax in np.ndenumerate(axes):
        row = order[i]
        column = order[j]
        table = by_axes[frozenset((row, column))]  # On the diagonal, the set has one axis.
        if i == j:
            _curves(ax, table, legend)
            ax.set_yticks([])
        elif i > j:
            pictures = _Pictures(table, column, legend)
            pictures.density(ax, pictures.observed, "Blues")
            pictures.contours(ax)
        else:
            # All residuals have one scale, so the last picture serves for the colour bar.
            residuals = _Pictures(table, column, legend).residuals(ax)
        at_left = j == 0
        at_bottom = i == k - 1
        ax.tick_params(labelleft=at_left, labelbottom=at_bottom)
        ax.set_xlabel(legend.labels[column] if at_bottom else "")
        ax.set_ylabel(legend.labels[row] if at_left else "")
    axes[0, 0].legend(frameon=False, fontsize=8)
    label = (
        f"Above the diagonal: points − {legend.name}, {_RESIDUAL}.\n"
        f"Below it: the points, with lines around 68 % and 95 % of the {legend.name}."
    )
    figure.colorbar(
        residuals, ax=axes, location="bottom", shrink=0.4, aspect=30, pad=0.02, label=label
    )
