"""Draw axes.png, the picture in grids.md, from real samples: `python docs/images/axes.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintdask as ld

VALUES = [2.0, 4.0, np.nan, 3.0, 1.5]

figure = Figure(figsize=(8, 4.2), layout="constrained")
for row, centering in zip(figure.subplots(2, 2, sharex=True, sharey=True), ("vertex", "cell")):
    for ax, interpolation in zip(row, ("linear", "constant")):
        grid = ld.Grid(VALUES, centering=centering, interpolation=interpolation)
        x = ld.sample(grid, 2**20, seed=0, qmc=True).compute()
        shares, edges = np.histogram(x, 400, (-0.5, 4.5), density=True)
        ax.stairs(shares * grid.total_mass(), edges, fill=True, color="#9ecae1")
        for line in np.arange(5) if centering == "vertex" else np.arange(6) - 0.5:
            ax.axvline(line, color="0.6", linewidth=0.6)
        ax.plot(VALUES, "ko", markersize=4)
        ax.text(2, 0.9, "NaN", ha="center", bbox={"color": "white", "pad": 1})
        ax.set_title(f'centering="{centering}", interpolation="{interpolation}"', fontsize=10)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
