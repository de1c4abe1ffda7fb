"""`python prepare.py FOLDER` puts the example jobs there, with a made-up grid for them to read.

Files that are there already are left as they are.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr


def lightning() -> xr.Dataset:
    """Flashes a day for each square degree: three storm belts that follow the sun."""
    day = xr.DataArray(np.arange(1, 367), dims="day")
    lat = xr.DataArray(np.linspace(-90, 90, 91), dims="lat", attrs={"units": "degrees_north"})
    lon = xr.DataArray(np.arange(-180.0, 180, 2), dims="lon", attrs={"units": "degrees_east"})
    belt = np.exp(-(((lat + 15 * np.cos(2 * np.pi * day / 366)) / 18) ** 2))
    land = sum(np.exp(9 * (np.cos(np.radians(lon - centre)) - 1)) for centre in (-65, 22, 115))
    rate = (300 * belt * (0.05 + land)).transpose("day", "lat", "lon").astype(np.float32)
    return xr.Dataset({"rate": rate.drop_attrs()}, {"day": day, "lat": lat, "lon": lon})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for job in (Path(__file__).parent / "jobs").glob("*.toml"):
        if not (folder / job.name).exists():
            shutil.copyfile(job, folder / job.name)
    if not (folder / "lightning.zarr").exists():
        unfinished = folder / "lightning.unfinished"
        encoding = {"rate": {"chunks": (1, 91, 180)}}
        lightning().to_zarr(unfinished, mode="w", encoding=encoding, consolidated=False)
        unfinished.rename(folder / "lightning.zarr")
    print(f"Ready: lintdask run {folder / 'nightly.toml'}")
