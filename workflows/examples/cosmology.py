"""Particles from a lognormal cosmological field in a periodic box: `python cosmology.py FOLDER`."""

import sys
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from matplotlib.figure import Figure

import lintdask as ld

SIDE, LENGTH, NBAR = 128, 500.0, 0.03  # Cells, Mpc/h, and particles per (Mpc/h)³.
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# White noise, filtered to a spectrum that falls with wavenumber, gives a Gaussian field.
waves = 2 * np.pi * np.fft.fftfreq(SIDE, LENGTH / SIDE)
k = np.sqrt(sum(axis**2 for axis in np.meshgrid(waves, waves, waves, sparse=True)))
power = k / (1 + (k / 0.02) ** 2) ** 1.7 * np.exp(-((2.5 * k) ** 2))
noise = np.random.default_rng(1).standard_normal((SIDE,) * 3)
gaussian = np.fft.ifftn(np.fft.fftn(noise) * np.sqrt(power)).real
field = np.exp(1.2 * gaussian / gaussian.std())
contrast = (field / field.mean() - 1).astype(np.float32)
zarr.create_array(folder / "delta.zarr", data=contrast, chunks=(64,) * 3, overwrite=True)

delta = da.from_zarr(str(folder.resolve() / "delta.zarr"))
grid = ld.Grid(
    1 + delta, dims=["x", "y", "z"], extent=(0, LENGTH), periodic=dict.fromkeys("xyz", LENGTH)
)
run = ld.write_samples(grid, folder / "particles.zarr", intensity=NBAR, seed=1, overwrite=True)
particles = ld.read_samples(run.target)
print(f"{run.n:,} particles, where {NBAR * LENGTH**3:,.0f} are expected")
print(ld.check(grid, particles))

slab = particles[particles[:, 2] < 2 * LENGTH / SIDE].compute()
figure = Figure(figsize=(9, 4.6), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True, sharey=True)
left.imshow(np.log1p(contrast[:, :, 1].T), origin="lower", extent=(0, LENGTH) * 2, cmap="bone_r")
left.set(title="log(1 + δ)", xlabel="x (Mpc/h)", ylabel="y (Mpc/h)")
right.plot(slab[:, 0], slab[:, 1], "k.", markersize=0.6, markeredgewidth=0)
right.set(title=f"{len(slab):,} particles in that slab", xlabel="x (Mpc/h)", aspect=1)
figure.savefig(folder / "cosmology.png", dpi=100)
