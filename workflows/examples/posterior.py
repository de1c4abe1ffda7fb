"""A sharp posterior in four dimensions, and its evidence: `python posterior.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintdask as ld

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# Noisy measurements of a decay with amplitude 2 and lifetime 3, on a background of 0.5.
times = np.linspace(0, 15, 30)
measured = 2 * np.exp(-times / 3) + 0.5 + np.random.default_rng(3).normal(0, 0.1, len(times))

# --- The posterior
priors = {"amplitude": (0, 10), "lifetime": (0.1, 20), "background": (-5, 5), "noise": (0.01, 1)}
log_prior = -sum(np.log(high - low) for low, high in priors.values())


def log_posterior(parameters: np.ndarray) -> np.ndarray:
    amplitude, lifetime, background, noise = parameters.T[..., None]
    residuals = (measured - background - amplitude * np.exp(-times / lifetime)) / noise
    return log_prior - (residuals**2 / 2 + np.log(noise * np.sqrt(2 * np.pi))).sum(axis=1)


boxes = ld.Boxes.from_function(log_posterior, priors, quantity="log-density", tolerance=0.05)
boxes.to_zarr(folder / "posterior.zarr", overwrite=True)  # The function is paid for once.
print(f"error {boxes.error:.3f} after {boxes.evaluations:,} evaluations")

# Importance weights take out the error that is left, and their mean is the evidence.
draws = ld.sample(boxes, 100_000, seed=3, shuffle=True).compute()
log_weights = log_posterior(draws) - boxes.logpdf(draws)
weights = np.exp(log_weights - log_weights.max())
spread = weights.std() / weights.mean() / np.sqrt(len(weights))
print(f"log evidence {log_weights.max() + np.log(weights.mean()):.4f} ± {spread:.4f}")
means, cov = np.average(draws, axis=0, weights=weights), np.cov(draws.T, aweights=weights)
for name, mean, deviation in zip(boxes.dims, means, np.sqrt(np.diag(cov))):
    print(f"{name} = {mean:.3f} ± {deviation:.3f}")
# ---
print(ld.check(boxes, draws))

figure = Figure(figsize=(9, 4), layout="constrained")
left, right = figure.subplots(1, 2)
shown = [(1.8, 4.2), (0.3, 0.7)]
left.hist2d(draws[:, 1], draws[:, 2], bins=70, range=shown, weights=weights, cmap="Blues")
left.set(title="the posterior", xlabel="lifetime", ylabel="background")
amplitude, lifetime, background, _ = draws[:100].T  # A fair subsample, as the rows are shuffled.
right.plot(times, background + amplitude * np.exp(-times[:, None] / lifetime), "C0", alpha=0.1)
right.plot(times, measured, "ko", markersize=4)
right.set(title="100 draws, and the measurements", xlabel="time", ylabel="signal")
figure.savefig(folder / "posterior.png", dpi=100)
