"""Objects of other libraries keep their meaning, or are refused by the name of their type."""

from typing import ClassVar

import boost_histogram as bh
import dask.array as da
import fsspec
import h5py
import hist
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse
import uproot
import xarray as xr
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from scipy import stats

import lintdask as ld

from ...helpers import draw, mass, noise, refused, same_bytes, store, values_read, warnings_of

COUNTS = np.array([[1.0, 2], [3, 4], [0, 5]])
MASK = COUNTS == 5


@pytest.mark.parametrize("library", ["boost", "hist", "uproot"])
def test_a_histogram_is_counts_between_its_edges(library, tmp_path):
    histogram = hist.Hist(
        hist.axis.Variable([0, 1, 3, 10], name="e"),
        hist.axis.Regular(2, -1, 1, name="c"),
        storage="weight",
    )
    histogram.fill([-5], [0])
    histogram.view().value = COUNTS
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = histogram
    with uproot.open(tmp_path / "h.root") as file:
        grid = ld.Grid(
            {"boost": bh.Histogram(histogram), "hist": histogram, "uproot": file["h"]}[library]
        )
    by_hand = ld.Grid(COUNTS, coords=[[0, 1, 3, 10], [-1, 0, 1]], quantity="mass")
    assert grid.total_mass() == 15 and same_bytes(draw(grid), draw(by_hand))
    # The axes of uproot have no `name`.
    assert grid.dims == (("dim_0", "dim_1") if library == "uproot" else ("e", "c"))


def test_a_histograms_other_kinds_of_axis():
    axes = bh.axis.StrCategory(["a", "b"]), bh.axis.Integer(3, 5), bh.axis.Regular(1, 0, 9)
    histogram = bh.Histogram(*axes, bh.axis.Regular(4, 0, 8, circular=True))
    histogram.fill(["a", "b", "b"], [3, 3, 4], [1, 1, 1], [1, 1, 7])
    with refused(r"labels \(a, b\)"):
        ld.Grid(histogram)
    grid = ld.open_grid(histogram, sel={0: "b", 3: "6:2"})
    assert (grid.bounds, grid.total_mass()) == (((3, 5), (0, 9), (6, 10)), 2)


def test_a_frames_index_and_columns(caplog):
    frame = pd.DataFrame(COUNTS, pd.Index([9, 5, 4], name="depth"), [0.5, 2.5]).astype("Float64")
    frame.iloc[2, 1] = pd.NA
    grid = ld.Grid(frame)
    assert grid.dims == ("depth", "dim_1")
    assert same_bytes(draw(grid), draw(ld.Grid(COUNTS * ~MASK, coords=[[9, 5, 4], [0.5, 2.5]])))
    assert same_bytes(draw(ld.Grid(pd.DataFrame(COUNTS))), draw(ld.Grid(COUNTS)))
    binned = pd.cut(pd.Series([0.5, 2, 2.5]), [0, 1, 3]).value_counts(sort=False)
    assert ld.Grid(binned, quantity="mass").bounds == ((0, 3),)
    daily = pd.Series([1, 2], pd.period_range("1970-01-02", periods=2, freq="D"))
    assert ld.Grid(daily).bounds == ((1, 3),)
    assert not warnings_of(caplog)


def test_a_frames_labels_and_text(caplog):
    assert ld.Grid(pd.DataFrame(COUNTS, columns=["a", "b"])).bounds == ((0, 2), (0, 1))
    assert "columns of this pandas.DataFrame ('a', …)" in warnings_of(caplog)[0]
    with refused("column 'name' of a pandas.DataFrame", TypeError):
        ld.Grid(pd.DataFrame({"name": ["a", "b"], "x": [1, 2]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        scipy.sparse.coo_matrix(COUNTS),
        scipy.sparse.csc_array(COUNTS),
        sparse.COO(COUNTS),
        xr.DataArray(sparse.COO(COUNTS)),
        da.from_array(COUNTS, chunks=1).map_blocks(scipy.sparse.csr_matrix),
        da.from_array(COUNTS, chunks=1).map_blocks(scipy.sparse.csr_array, dtype=float),
        xr.DataArray(da.from_array(COUNTS, chunks=1).map_blocks(sparse.COO)),
    ],
    ids=lambda values: type(values).__name__,
)
def test_sparse_arrays_and_chunks(values):
    assert same_bytes(draw(ld.Grid(values, chunks=2), 500), draw(ld.Grid(COUNTS, chunks=2), 500))
    assert mass(values, isel={0: "1:"}, quantity="mass") == 12


@pytest.mark.parametrize(
    "values",
    [
        CCDData(COUNTS, unit="adu", mask=MASK),
        NDData(COUNTS, mask=MASK),
        Masked(COUNTS, mask=MASK),
        list(np.ma.array(COUNTS, mask=MASK)),
        da.from_array(np.ma.array(COUNTS, mask=MASK), chunks=1),
    ],
    ids=lambda values: type(values).__name__,
)
def test_masks(values):
    np.testing.assert_array_equal(values_read(values)[0], np.where(MASK, np.nan, COUNTS))
    assert mass(values, quantity="mass") == 10


def test_world_coordinates_are_warned_of(caplog):
    ld.Grid(NDData(COUNTS, wcs=SlicedLowLevelWCS(WCS(naxis=3), 0)))
    assert "(wcs) of this astropy.NDData" in warnings_of(caplog)[0]


def test_an_open_file_or_mapper_with_a_variable(tmp_path):
    dataset = xr.Dataset({"a": ("x", [1, 1]), "b": ("x", [2, 2])}, {"x": [0, 7]})
    dataset.to_netcdf(tmp_path / "g.nc", engine="h5netcdf", group="deep")
    dataset.to_zarr(url := f"memory://{tmp_path}/g.zarr", consolidated=False)
    with h5py.File(tmp_path / "g.nc") as file:
        for source, name in ((file, "deep/b"), (file["deep"], "b"), (fsspec.get_mapper(url), "b")):
            assert mass(source, variable=name) == 14
            with refused("several variables"):
                ld.open_grid(source)
            with refused("Pass that to open_grid", TypeError):
                ld.Grid(source)


class TestAGrid:
    OPTIONS: ClassVar = {
        "dims": ["t", "y", "x"],
        "extent": {"y": (60, -60), "x": (0, 360)},
        "quantity": "mass",
    }
    OPTIONS |= {"measure": {"y": "latitude"}, "periodic": {"x": 360}, "chunks": 3}

    @pytest.mark.slow
    @pytest.mark.parametrize("kind", ["stored", "NumPy", "Dask"])
    def test_selecting_twice_is_selecting_once(self, kind, tmp_path, client):
        values = noise(3, 4, 12)
        path = store(
            tmp_path / "g.zarr", values, (2, 2, 5), attributes={"nodata": float(values[1, 1, 0])}
        )
        source = {"stored": path, "NumPy": values, "Dask": da.from_array(values, chunks=2)}[kind]
        grid = ld.open_grid(source, isel={"t": 1}, **self.OPTIONS)
        assert same_bytes(draw(ld.open_grid(grid), 500), draw(grid, 500))
        twice = ld.open_grid(grid, isel={0: "1:"}, sel={"x": "-60:90"}, chunks=3)
        once = ld.open_grid(source, isel={"t": 1, "y": "1:"}, sel={"x": "-60:90"}, **self.OPTIONS)
        assert twice.dims == ("y", "x") and same_bytes(draw(twice, 500), draw(once, 500))

    def test_an_index_tells_selections_of_one_file_apart(self, tmp_path):
        np.save(tmp_path / "g.npy", np.outer([1, 2], np.ones(4)))
        for row in (0, 1):
            grid = ld.open_grid(tmp_path / "g.npy", isel={0: row}, index=tmp_path / "m.index")
            assert mass(grid, isel={0: ":2"}) == 1 + row


@pytest.mark.parametrize(
    ("thing", "name"),
    [
        ({"a": 1}, "a dict"),
        (None, "a NoneType"),
        ([1, None], "a list that holds NoneType, int"),
        (np.sin, "a numpy.ufunc"),
        (ld.Boxes([[0]], [[1]], [[1, 1]]), "a lintdask.Boxes"),
        (stats.norm(), "a scipy.rv_continuous_frozen"),
    ],
)
def test_anything_else_is_refused_by_its_type(thing, name):
    for opener in (ld.Grid, ld.open_grid):
        with refused(f"^{name} is not a grid", TypeError):
            opener(thing)


def test_objects_with_coordinates_from_the_user_or_none_are_plain_arrays():
    frame = pd.DataFrame(COUNTS, pd.date_range("2020-01-01", periods=3, name="time"))
    assert ld.Grid(frame, coords=[[0, 1, 2], [0, 1]])._density.domain.units == [{}, {}]
    assert ld.Grid(pd.DataFrame(COUNTS).rename_axis("a")).dims == ("dim_0", "dim_1")
    assert ld.Grid(pd.DataFrame(COUNTS).stack(), quantity="mass").total_mass() == 15
    histogram = hist.Hist(hist.axis.Regular(4, 0, 4, name="channel")).fill([1, 2])
    assert ld.Grid(histogram).dims == ("channel",)
    assert ld.Grid(histogram, centering="vertex").bounds == ((0.5, 3.5),)


def test_labels_of_a_frame_are_warned_of_only_if_their_axis_stays(caplog):
    table = pd.DataFrame({"a": [1.0, 2, 4], "b": [3.0, 2, 1]}, index=[1, 5, 6])
    for source, options, warned in [
        (table, {}, True),
        (table, {"coords": {0: [1, 2, 3]}}, True),
        (table, {"coords": {1: [1, 2]}}, False),
        (table, {"isel": {1: 0}}, False),
        (table[["a"]], {}, False),
        (table[["a"]].T, {}, False),
    ]:
        ld.open_grid(source, **options)
        assert len(warnings_of(caplog)) == warned
