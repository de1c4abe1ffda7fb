"""Draws from a gridded log-posterior: `python posterior.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintdask as ld

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# Noisy measurements of a decay with amplitude 2 and lifetime 3.
times = np.linspace(0, 4, 20)
measured = 2 * np.exp(-times / 3) + np.random.default_rng(3).normal(0, 0.3, len(times))


def log_posterior(parameters: np.ndarray) -> np.ndarray:
    """Flat priors on the amplitude and the lifetime, and 1/σ on the noise. Not normalised."""
    amplitude, lifetime, noise = parameters.T
    residuals = measured - amplitude[:, None] * np.exp(-times / lifetime[:, None])
    return -0.5 * (residuals**2).sum(axis=1) / noise**2 - (len(times) + 1) * np.log(noise)


axes = [np.linspace(0.5, 4, 120), np.geomspace(0.7, 20, 120), np.geomspace(0.15, 1.2, 60)]
names = ["amplitude", "lifetime", "noise"]
lazy = ld.Grid.from_function(log_posterior, axes, dims=names, quantity="log-density")
grid = lazy.to_zarr(folder / "posterior.zarr", overwrite=True)  # The function is paid for once.

draws = ld.sample(grid, 200_000, seed=3, shuffle=True).compute()
for name, (low, median, high) in zip(names, np.percentile(draws, [16, 50, 84], axis=0).T):
    print(f"{name} = {median:.2f} +{high - median:.2f} -{median - low:.2f}")
print(ld.check(grid, draws))

figure = Figure(figsize=(9, 4), layout="constrained")
left, right = figure.subplots(1, 2)
left.hist2d(draws[:, 0], draws[:, 1], 90, range=[(1.2, 3), (1, 8)], cmap="Blues")
left.set(title="the posterior", xlabel="amplitude", ylabel="lifetime")
some = draws[:100]  # A fair subsample, because the rows are shuffled.
right.plot(times, some[:, 0] * np.exp(-times[:, None] / some[:, 1]), color="C0", alpha=0.12)
right.plot(times, measured, "ko", markersize=4)
right.set(title="100 draws, and the measurements", xlabel="time", ylabel="signal")
figure.savefig(folder / "posterior.png", dpi=100)
