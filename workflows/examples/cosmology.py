"""Galaxies with velocities in a periodic box: `python cosmology.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import lintdask as ld

SIDE, LENGTH, NBAR = 128, 500.0, 0.01  # Cells, Mpc/h, and galaxies per (Mpc/h)³.
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# White noise, filtered to a spectrum that falls with wavenumber, gives a Gaussian field.
waves = np.meshgrid(
    *[2 * np.pi * np.fft.fftfreq(SIDE, LENGTH / SIDE)] * 3, indexing="ij", sparse=True
)
k = np.sqrt(sum(wave**2 for wave in waves))
power = k / (1 + (k / 0.02) ** 2) ** 1.7 * np.exp(-((2.5 * k) ** 2))
noise = np.random.default_rng(1).standard_normal((SIDE,) * 3)
gaussian = np.fft.ifftn(np.fft.fftn(noise) * np.sqrt(power)).real
density = np.exp(1.2 * gaussian / gaussian.std())
density /= density.mean()

# In linear theory matter flows toward overdensities, at 50 km/s for each Mpc/h that it has moved.
potential = 50 * np.fft.fftn(density - 1) / np.where(k > 0, k**2, 1)
cube = xr.Dataset({"density": (("x", "y", "z"), density)})
for name, wave in zip(("vx", "vy", "vz"), waves):
    cube[name] = ("x", "y", "z"), np.fft.ifftn(1j * wave * potential).real, {"units": "km/s"}
cube.astype("f4").chunk(64).to_zarr(folder / "cube.zarr", mode="w", consolidated=False)

# --- The catalogue
grid = ld.open_grid(folder / "cube.zarr", variable="density", extent=(0, LENGTH), periodic=True)
run = ld.write_samples(
    grid,
    folder / "galaxies.zarr",
    intensity=NBAR,
    fields=["vx", "vy", "vz"],
    include=["id", "density"],
    seed=1,
    overwrite=True,
)
galaxies = ld.read_dataset(run.target)
print(ld.check(grid, galaxies))
# ---

galaxies = galaxies.compute()
print(f"{run.n:,} galaxies, with an RMS velocity of {galaxies.vx.std():.0f} km/s along x")
slab = galaxies.isel(sample=galaxies.z < 3 * LENGTH / SIDE)
figure = Figure(figsize=(9.6, 4.4), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True, sharey=True)
left.imshow(np.log(density[:, :, 1].T), origin="lower", extent=(0, LENGTH) * 2, cmap="bone_r")
left.set(title="log density in a slab", xlabel="x (Mpc/h)", ylabel="y (Mpc/h)")
dots = right.scatter(slab.x, slab.y, 1.2, slab.vx, cmap="coolwarm", vmin=-900, vmax=900, lw=0)
right.set(
    title=f"{slab.sizes['sample']:,} galaxies in it", xlabel="x (Mpc/h)", aspect=1, facecolor="k"
)
figure.colorbar(dots, label="vx (km/s)")
figure.savefig(folder / "cosmology.png", dpi=100)
