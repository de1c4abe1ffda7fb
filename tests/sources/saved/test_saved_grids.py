"""Saving a grid, and opening it again."""

import itertools
from contextlib import ExitStack, suppress
from functools import partial
from unittest import mock

import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld
from lintdask.storage.folder import Folder
from lintdask.storage.locations import Location

from ...helpers import draw, files, mass, noise, refused, same_bytes, store

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


class TestSaving:
    @pytest.mark.slow
    @pytest.mark.parametrize(
        "options",
        [
            {},
            {
                "coords": [[5, 4, 2, 1, 0, -3], range(6)],
                "centering": "cell",
                "dims": ["time", "band"],
            },
            {"extent": [(90, -90), (0, 360)], "measure": {0: "latitude"}, "periodic": {1: 360}},
            {"coords": [[0, 1, 3, 4, 5, 7], range(5)], "centering": "cell", "periodic": {0: 9}},
            {"extent": (0, 1), "quantity": "mass"},
            {"quantity": "log-density", "interpolation": "constant", "missing": "error"},
            {"isel": {0: slice(1, 5)}, "coords": {0: [0, 1, 3, 7, 8, 20]}, "centering": "cell"},
            {"isel": {0: 2}, "dims": ["density"]},
        ],
    )
    def test_open_grid_restores_it(self, options, tmp_path):
        grid = ld.open_grid(noise(6, 5), chunks=3, **options)
        grid.to_zarr(tmp_path / "g.zarr")
        restored = ld.open_grid(tmp_path / "g.zarr")
        assert (restored.dims, restored.bounds) == (grid.dims, grid.bounds)
        assert same_bytes(draw(restored, 2000), draw(grid, 2000))

    def test_xarray_reads_it_and_missing_values_stay_missing(self, tmp_path):
        attrs = {"_FillValue": 9, "scale_factor": 0.5}
        values = xr.DataArray([2, 9, 4], {"x": ("x", [0, 1, 3], {"units": "m"})}, attrs=attrs)
        ld.Grid(values).to_zarr(tmp_path / "g.zarr")
        saved = xr.open_zarr(tmp_path / "g.zarr").density
        np.testing.assert_array_equal(saved, [1, np.nan, 2])
        assert saved.x.units == "m" and saved.x.values.tolist() == [0, 1, 3]

    def test_a_function_is_paid_for_once(self, tmp_path):
        evaluated = []

        def pdf(x):
            evaluated.append(x.copy())
            return x[:, 0]

        saved = ld.Grid.from_function(pdf, [range(10)] * 2, chunks=5).to_zarr(tmp_path / "g.zarr")
        # Beside the vertices: trials between them, and the 11 vertices that border on each chunk.
        assert sorted(len(x) for x in evaluated if (x % 1 == 0).all()) == [11] * 4 + [25] * 4
        evaluated.clear()
        draw(saved)
        assert not evaluated

    def test_half_a_grid_cannot_be_opened_and_can_be_saved_again(self, tmp_path):
        def failing(x):
            return np.ones(len(x)) if x.max() < 5 else 1 / 0

        with pytest.raises(ZeroDivisionError):
            ld.Grid.from_function(failing, [range(10)], chunks=5).to_zarr(tmp_path)
        with refused("holds no array"):
            ld.open_grid(tmp_path)
        assert ld.Grid([1, 1]).to_zarr(tmp_path).total_mass() == 1

    @pytest.mark.parametrize("place", ["{}/g.zarr", "memory://{}/g.zarr"])
    def test_an_old_grid_stays_until_the_new_one_is_whole(self, place, tmp_path):
        target = place.format(tmp_path)
        ld.Grid([1, 2]).to_zarr(target)
        with pytest.raises(ZeroDivisionError):
            ld.Grid.from_function(lambda x: 1 / 0, [[0, 1]]).to_zarr(target, overwrite=True)

        def doubled(x):
            return 2 * zarr.open_array(f"{target}/density", mode="r")[:][x[:, 0].astype(int)]

        new = ld.Grid.from_function(doubled, [[0, 1]]).to_zarr(target, overwrite=True)
        assert new.total_mass() == 3

    def test_only_a_saved_grid_is_replaced(self, tmp_path):
        foreign = store(tmp_path / "theirs.zarr", noise(4), (2,))
        before = files(foreign)
        with refused("not a saved grid", FileExistsError):
            ld.Grid([1, 1]).to_zarr(foreign, overwrite=True)
        assert files(foreign) == before
        ours = ld.Grid([1, 1], dims=["x"]).to_zarr(tmp_path / "ours.zarr")
        with refused("overwrite=True", FileExistsError):
            ld.Grid([2, 2]).to_zarr(tmp_path / "ours.zarr")
        with refused("overlaps the input", FileExistsError):
            ours.to_zarr(tmp_path / "ours.zarr", overwrite=True)
        assert ld.Grid([2, 2]).to_zarr(tmp_path / "ours.zarr", overwrite=True).total_mass() == 2
        assert sorted(zarr.open_group(tmp_path / "ours.zarr", mode="r")) == ["density", "dim_0"]


def test_a_saved_grid_by_way_of_xarray(tmp_path):
    options = {"dims": ["lat", "lon"], "extent": [(0, 90), (0, 360)], "periodic": {"lon": 360}}
    grid = ld.Grid(np.zeros((3, 4)), quantity="log-density", measure={"lat": "latitude"}, **options)
    grid.to_zarr(tmp_path / "g.zarr")
    values = xr.open_zarr(tmp_path / "g.zarr").density
    assert ld.Grid(values.T).total_mass() == pytest.approx(grid.total_mass())
    assert ld.Grid(values.isel(lat=0)).total_mass() == 360
    assert ld.Grid(values.isel(lat=0, lon=slice(2))).total_mass() == 90
    with refused("Say what they are now"):
        ld.Grid(np.exp(values).assign_attrs(values.attrs))


@pytest.mark.slow
@pytest.mark.parametrize("place", ["{}/g.zarr", "memory://{}/g.zarr"])
def test_one_of_the_two_grids_opens_wherever_replacing_stops(place, tmp_path, synchronous):
    """The first grid has the mass 3 and the second 10, on an axis of another name."""
    target, new = place.format(tmp_path), ld.Grid(np.full(6, 2.0), dims=["y"], chunks=3)
    for steps in itertools.count():
        ld.Grid(np.ones(4), dims=["x"], chunks=1).to_zarr(target, overwrite=True)
        left = itertools.count(steps, -1)

        def failing(method, *args, left=left, **options):
            if next(left) <= 0:
                raise OSError("the store is gone")
            return method(*args, **options)

        with ExitStack() as stack:
            for name in ("put", "copy", "remove", "remove_below"):
                stack.enter_context(
                    mock.patch.object(
                        Folder,
                        name,
                        autospec=True,
                        side_effect=partial(failing, getattr(Folder, name)),
                    )
                )
            with suppress(OSError):
                new.to_zarr(target, overwrite=True)
                break
        assert mass(target) in (3, 10)
    assert steps > 12 and mass(target) == 10
    assert sorted(Folder(Location.of(target)).names()) == ["density", "y", "zarr.json"]


def test_a_file_system_that_cannot_copy(tmp_path):
    from fsspec.implementations.memory import MemoryFileSystem

    with mock.patch.object(MemoryFileSystem, "cp_file", side_effect=NotImplementedError):
        for values in ([1, 1], [2, 2, 2]):
            saved = ld.Grid(values).to_zarr(f"memory://{tmp_path}", overwrite=True)
    assert saved.total_mass() == 4
