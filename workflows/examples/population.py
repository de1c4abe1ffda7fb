"""One row a person, with a district, inside a border: `python population.py FOLDER`."""

import sys
from pathlib import Path

import geopandas
import numpy as np
import shapely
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
district = ((np.arctan2(north, east) + np.pi) // (np.pi / 3)).astype("i2").drop_attrs()
census = xr.Dataset({"people": counts, "district": district}).assign_coords(lat=lat, lon=lon)
census.to_zarr(folder / "census.zarr", mode="w", consolidated=False)
border = shapely.Polygon([(10, 58), (13, 58), (12.3, 59), (13.2, 60), (10, 60)])

# --- The population
grid = ld.open_grid(folder / "census.zarr", variable="people", quantity="mass")
run = ld.write_samples(
    grid,
    folder / "people.parquet",
    intensity=1,  # One point for each person,
    counts="rounded",  # and exactly as many in each pixel as the census has.
    keep=border,
    fields=["district"],
    include=["id", "geometry"],
    seed=2,
    overwrite=True,
)
homes = geopandas.read_parquet(run.target)
print(homes.groupby("district").size())
print(ld.check(grid, ld.read_samples(run.target)))
# ---

figure = Figure(figsize=(9, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True, sharey=True)
mesh = left.pcolormesh(lon, lat, counts, norm=LogNorm(), cmap="YlOrBr")
figure.colorbar(mesh, label="people a pixel")
left.set(title="the raster", xlabel="longitude (°E)", ylabel="latitude (°N)", facecolor="#deebf7")
right.scatter(homes.lon, homes.lat, 1.5, homes.district, cmap="tab10", vmax=10, lw=0)
right.plot(*border.exterior.xy, "k", linewidth=0.8)
right.set(title=f"{run.n:,} people inside the border, by district", xlabel="longitude (°E)")
figure.savefig(folder / "population.png", dpi=100)
