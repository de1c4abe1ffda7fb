"""People from a latitude-longitude raster of counts: `python population.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lintdask as ld

folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

# A made-up island with thirty towns. As in most rasters north is first, and the sea is NaN.
rng = np.random.default_rng(2)
lat = xr.DataArray(np.linspace(59.98, 58.02, 50), dims="lat", attrs={"units": "degrees_north"})
lon = xr.DataArray(np.linspace(10.04, 13.96, 50), dims="lon", attrs={"units": "degrees_east"})
north, east = lat - 59, (lon - 12) / 2
land = np.hypot(north, east) < 0.72 + 0.15 * np.sin(3 * np.arctan2(north, east))
towns = zip(rng.uniform(-0.7, 0.7, 30), rng.uniform(-0.7, 0.7, 30), 1500 / np.arange(1, 31))
people = 3 + sum(size * np.exp(-np.hypot(north - y, east - x) / 0.04) for y, x, size in towns)
counts = people.round().where(land).drop_attrs().assign_coords(lat=lat, lon=lon)
counts.to_dataset(name="people").to_zarr(folder / "census.zarr", mode="w", consolidated=False)

# With quantity="mass" a value is its pixel's headcount, and nobody leaves their pixel for the sea.
grid = ld.open_grid(folder / "census.zarr", quantity="mass")
total = round(grid.total_mass())
run = ld.write_samples(grid, folder / "people.parquet", total, seed=2, shuffle=True, overwrite=True)
homes = ld.read_samples(run.target).compute()
print(f"{run.n:,} people")
print(ld.check(grid, homes))

figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True, sharey=True)
figure.colorbar(
    left.pcolormesh(lon, lat, counts, norm=LogNorm(), cmap="YlOrBr"), label="people a pixel"
)
left.set(title="the raster", xlabel="longitude (°E)", ylabel="latitude (°N)", facecolor="#deebf7")
right.plot(homes[:, 1], homes[:, 0], "k.", markersize=1.2, markeredgewidth=0)
right.set(title=f"{run.n:,} people", xlabel="longitude (°E)")
figure.savefig(folder / "population.png", dpi=100)
