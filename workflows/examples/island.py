"""Write the made-up rasters and the border that the tutorial uses into the current folder."""

import json
from pathlib import Path

import numpy as np
import rasterio

ROWS, COLUMNS, NODATA = 400, 600, 65535
rng = np.random.default_rng(4)
north, east = np.ix_(np.linspace(1, -1, ROWS), np.linspace(-1.5, 1.5, COLUMNS))
angle = np.arctan2(north, east)
land = np.hypot(north, east / 1.5) < 0.75 + 0.12 * np.sin(3 * angle) + 0.05 * np.cos(7 * angle)
towns = zip(rng.uniform(-0.55, 0.55, 40), rng.uniform(-0.9, 0.9, 40), 900 / np.arange(1, 41) ** 0.7)
people = 3 + sum(size * np.exp(-np.hypot(north - y, east - x) / 0.04) for y, x, size in towns)

transform = rasterio.Affine(0.005, 0, 10, 0, -0.005, -19)
for name, values in {"people": rng.poisson(people), "districts": 4 + angle // (np.pi / 3)}.items():
    with rasterio.open(
        f"{name}.tif", "w", "GTiff", COLUMNS, ROWS, 1, 4326, transform, "uint16", NODATA
    ) as file:
        file.write(np.where(land, values, NODATA).astype("uint16"), 1)

outline = [[10, -21], [11.9, -21], [11.5, -20], [12.1, -19], [10, -19], [10, -21]]
Path("west.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [outline]}))
