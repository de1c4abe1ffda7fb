"""Small labelled inputs that several tests build."""

from functools import partial

import dask.array as da
import fsspec
import h5py
import numpy as np
import rasterio.shutil
import xarray as xr
import zarr

import lintdask as ld

NORTH = {"units": "degrees_north"}


def saved(dataset, folder, **options):
    dataset.to_zarr(folder / "g.zarr", consolidated=False, mode="w", **options)
    return folder / "g.zarr"


def with_bounds(bounds, centres=None):
    centres = np.mean(bounds, axis=1) if centres is None else centres
    x = ("x", centres, {"bounds": "x_edges"})
    return xr.Dataset(
        {"rho": ("x", np.ones(len(bounds))), "x_edges": (("x", "two"), bounds)}, {"x": x}
    )


def ome_image(folder, version, transforms=None, outer=()):
    axes = [{"name": "c", "type": "channel"}] + [
        {"name": n, "type": "space", "unit": "micrometer"} for n in "yx"
    ]
    moved = [
        {"type": "scale", "scale": [1, 2, 4]},
        {"type": "translation", "translation": [0, 10, 0]},
    ]
    datasets = [
        {"path": str(i), "coordinateTransformations": transforms or moved} for i in range(3)
    ]
    image = {
        "multiscales": [
            {"axes": axes, "datasets": datasets, "coordinateTransformations": list(outer)}
        ]
    }
    attrs = image if version == "0.4" else {"ome": {"version": version, **image}}
    group = zarr.create_group(folder, zarr_format=2 if version == "0.4" else 3, attributes=attrs)
    group.create_array("1", data=np.ones((2, 4, 3), "u2"))
    group.create_array("2", data=np.ones((2, 2, 2), "u2"))
    return folder


def cells_as_boxes(values, coords):
    k = values.ndim
    mins, maxs = (
        np.stack(np.meshgrid(*[line[part] for line in coords], indexing="ij"), -1).reshape(-1, k)
        for part in (np.s_[:-1], np.s_[1:])
    )
    corners = np.lib.stride_tricks.sliding_window_view(values, (2,) * k).reshape(-1, *[2] * k)
    order = np.random.default_rng(0).permutation(len(mins))
    return mins[order], maxs[order], corners[order]


OPENERS = {
    "open_grid": lambda path: ld.open_grid(path, chunks=4),
    "Zarr": lambda path: ld.Grid(zarr.open_array(str(path / "v"), mode="r"), chunks=4),
    "Dask": lambda path: ld.Grid(2 * da.from_zarr(str(path / "v")), chunks=4),
    "xarray": lambda path: ld.Grid(xr.open_zarr(str(path), consolidated=False).v, chunks=4),
}


def first_quarter(tmp_path):
    """A store of four chunks, of which only the first has mass."""
    path = tmp_path / "mount" / "g.zarr"
    dataset = xr.Dataset({"v": ("x", np.repeat([1.0, 0.0, 0.0, 0.0], 4))})
    dataset.to_zarr(path, encoding={"v": {"chunks": (4,)}}, consolidated=False)
    return path


EAST = {"units": "degrees_east"}


def geotiff(
    path,
    values,
    transform=(5, 0, 0, 0, -5, 90),
    crs="EPSG:4326",
    scale=1,
    offset=0,
    tags=(),
    **options,
):
    shape = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": values.dtype}
    placed = {"crs": crs, "transform": rasterio.Affine(*transform)}
    with rasterio.open(path, "w", driver="GTiff", **shape, **placed, **options) as file:
        file.write(values, 1)
        file.scales, file.offsets = [scale], [offset]
        file.update_tags(**dict(tags))
    return path


def through_gdal(path, version, **options):
    """A GeoTIFF as GDAL turns it into Zarr."""
    target = path.with_name(f"gdal{version}.zarr")
    rasterio.shutil.copy(path, target, driver="Zarr", FORMAT=f"ZARR_V{version}", **options)
    return target


def zarr_routes(path):
    opened = partial(xr.open_zarr, path, consolidated=False)
    yield "path", path
    yield "mapper", fsspec.get_mapper(str(path))
    yield "xarray", opened()
    yield "xarray without Dask", opened(chunks=None)
    yield "xarray, loaded", opened().load()
    yield "xarray, not decoded", opened(decode_cf=False)
    yield "xarray, all coordinates", opened(decode_coords="all")


def netcdf_routes(path):
    yield "path", path
    for options in ({}, {"decode_cf": False}, {"chunks": {}}, {"decode_coords": "all"}):
        with xr.open_dataset(path, engine="netcdf4", **options) as opened:
            yield f"xarray {options}", opened
    yield "xarray, loaded", xr.load_dataset(path)
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            yield "h5py", file


def every_route(dataset, folder):
    """A dataset as it is, and stored as Zarr and as NetCDF and opened in several ways."""
    yield dataset
    yield saved(dataset, folder)
    dataset.to_netcdf(folder / "g.nc", engine="h5netcdf")
    yield folder / "g.nc"
    with h5py.File(folder / "g.nc") as file:
        yield file
