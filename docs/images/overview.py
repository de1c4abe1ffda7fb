"""Draw the README's picture: `python overview.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintdask as ld

x, y = np.linspace(-6, 6, 49), np.linspace(-3, 3, 25)[:, None]
radius, angle = np.hypot(x / 2, y), np.arctan2(y, x / 2)
values = np.exp(-(radius**2) / 2.4) * (0.03 + np.cos(angle - 2.6 * radius) ** 6)
points = ld.sample(ld.Grid(values, {"y": y[:, 0], "x": x}), 12_000, seed=1).compute()

figure = Figure(figsize=(9, 2.5), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True, sharey=True)
left.pcolormesh(x, y[:, 0], np.sqrt(values), cmap="magma")
right.scatter(points[:, 1], points[:, 0], 0.7, "#fecf92", lw=0)
left.set(title="a density on a grid", xticks=[], yticks=[])
right.set(title="12,000 points drawn from it", facecolor="k")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
