"""Every operation on every kind of domain: it gives the right answer, or is refused by name."""

import importlib
import pickle
import pkgutil
from collections.abc import Callable
from typing import NamedTuple

import dask
import numpy as np
import pytest
import shapely
from astropy.io import fits
from scipy import stats

import lintdask as ld
from lintdask import domains
from lintdask.checks.plot import plot
from lintdask.cli.info import density_text, describe_density
from lintdask.domains.base import Domain
from lintdask.domains.product.domain import Product
from lintdask.ground.values import Rules
from lintdask.sources.saved.write import save_density

from ..helpers import draw, refused, same_bytes, write_some
from ..reference import ALPHA
from .triangles import BareTriangles, Triangles, public

N = 20_000


class Case(NamedTuple):
    """A density on two axes. A known `share` of its mass lies below `cut` on the first.

    The values of a grid are below 1, so that it can be a mask too.
    """

    make: Callable
    cut: float
    share: float


def _rising(rows):
    """(1 + 2x) / 4, for x from 0 to 1 down the rows."""
    return np.tile(np.linspace(0.25, 0.75, rows)[:, None], 5)


def _vertices(folder):
    return ld.Grid(_rising(9), extent=[(0, 1)] * 2, dims=["x", "y"], chunks=(4, 3))


def _cells(folder):
    values = np.repeat([0.3, 0.5], 20).reshape(8, 5)
    return ld.Grid(values, extent=[(0, 1)] * 2, dims=["x", "y"], chunks=3, quantity="mass")


def _boxes(folder):
    mins = np.array([[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]])
    corners = 1 + 2 * (mins[:, :1] + [0, 0, 0.5, 0.5])
    return ld.Boxes(mins, mins + 0.5, corners, dims=["x", "y"], chunks=3)


def _sheared(folder):
    matrix = [[1 / 8, 0, 0], [0.5, 1, 0]]
    return ld.Grid(_rising(9), affine=matrix, dims=["x", "y"], centering="vertex", chunks=4)


def _sky_image(folder):
    header = {"CTYPE1": "RA---TAN", "CRVAL1": 50.0, "CRPIX1": 3.0, "CDELT1": -0.01}
    header |= {"CTYPE2": "DEC--TAN", "CRVAL2": 0.0, "CRPIX2": 4.5, "CDELT2": 0.01}
    fits.writeto(folder / "sky.fits", np.repeat([0.3, 0.5], 20).reshape(8, 5), fits.Header(header))
    return ld.open_grid(folder / "sky.fits", quantity="mass", chunks=3)


def _healpix(folder):
    # Twenty pixels lie north of the equator, eight across it, and twenty south of it.
    return ld.Grid(np.repeat([0.6, 0.4, 0.2], [20, 8, 20]), healpix="ring", chunks=13)


def _triangles(kind):
    """The unit square, cut along its diagonals: the bottom, the right, the top and the left."""
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    corners = np.stack([square, np.roll(square, -1, axis=0), np.full((4, 2), 0.5)], axis=1)
    return lambda folder: public(kind(np.array([2.0, 3.0, 2.0, 1.0]), corners, per_chunk=3))


CASES = {
    "vertices": Case(_vertices, 0.5, 3 / 8),
    "cells": Case(_cells, 0.5, 3 / 8),
    "boxes": Case(_boxes, 0.5, 3 / 8),
    "affine": Case(_sheared, 0.5, 3 / 8),
    "wcs": Case(_sky_image, 0.0, 3 / 8),
    "healpix": Case(_healpix, 0.0, 24 / 96 + 4 / 96),
    "triangles": Case(_triangles(Triangles), 0.5, 3 / 8),
    "bare triangles": Case(_triangles(BareTriangles), 0.5, 3 / 8),
}


class Trial:
    """One density, and the operations on it."""

    def __init__(self, case, folder):
        self.case = case
        self.folder = folder
        self.density = case.make(folder)
        self.points = draw(self.density, N)

    def assert_share(self, points, share=None):
        below = int((points[:, 0] < self.case.cut).sum())
        assert stats.binomtest(below, len(points), share or self.case.share).pvalue > ALPHA

    def draws(self):
        self.assert_share(self.points)
        low, high = np.transpose(self.density.bounds)
        assert ((self.points >= low) & (self.points <= high)).all()
        copy = pickle.loads(pickle.dumps(self.density))
        assert same_bytes(draw(copy, N, block_rows=3001), self.points)

    def draws_a_poisson_process(self):
        points = draw(self.density, None, intensity=N / self.density.total_mass())
        assert abs(len(points) - N) < 4 * N**0.5
        self.assert_share(points)

    def draws_quasi_randomly(self):
        points = draw(self.density, N, qmc=True)
        self.assert_share(points)
        assert not np.isin(points[:, 0], self.points[:, 0]).any()

    def draws_in_float32(self):
        points = draw(self.density, N, dtype="float32")
        assert points.dtype == np.float32
        np.testing.assert_allclose(points, self.points, atol=1e-3)

    def rounds(self):
        self.assert_share(draw(self.density, N, counts="rounded"))

    def shuffles(self):
        points = draw(self.density, N, shuffle=True, block_rows=3001)
        assert same_bytes(np.unique(points, axis=0), np.unique(self.points, axis=0))
        self.assert_share(points[:2000])

    def joins_a_list(self):
        ends = self.density.bounds
        other = ld.Grid(np.ones((2, 2)), extent=ends)
        data = ld.sample_dataset([other, self.density], N, seed=1, include=["part"]).compute()
        own = self.density.total_mass()
        share = own / (own + np.prod(np.ptp(ends, axis=1)))
        assert stats.binomtest(int(data.part.sum()), N, share).pvalue > ALPHA

    def dataset(self, **options):
        data = ld.sample_dataset(self.density, N, seed=1, **options).compute()
        assert same_bytes(np.column_stack([data[name] for name in self.density.dims]), self.points)
        return data

    def takes_fields(self):
        low, high = self.density.bounds[0]
        ramp = ld.Grid([low, high], extent=[(low, high)], dims=self.density.dims[:1])
        data = self.dataset(fields={"a": ramp, "b": lambda p: 2 * p[:, 1]}, include=["weight"])
        np.testing.assert_allclose(data.a, self.points[:, 0], atol=1e-12)
        assert same_bytes(data.b, 2 * self.points[:, 1])
        assert data.weight.sum() == pytest.approx(self.density.total_mass())

    def is_a_field(self):
        data = self.dataset(fields={"v": self.density}, include=["density"])
        below = self.points[:, 0] < self.case.cut
        for name in ("v", "density"):  # In every case, it is higher above the cut.
            assert 0 < data[name][below].mean() < 0.9 * data[name][~below].mean()
        assert same_bytes(data.v, self.density.interpolate(self.points))

    def numbers_its_cells(self):
        data = self.dataset(include=["index"])
        first = data[list(data)[2]].values
        assert first.min() == 0
        # The points of one cell, or of one row of cells, lie closer together than all do.
        assert np.ptp(self.points[first == 0], axis=0).prod() < 0.6 * np.ptp(self.points, 0).prod()

    def takes_masks(self):
        _, cut, share = self.case
        halved = draw(self.density, N, keep=lambda p: np.where(p[:, 0] < cut, 0.5, 1.0))
        self.assert_share(halved, share / 2 / (1 - share / 2))
        assert same_bytes(draw(self.density, N, keep="valid"), self.points)

        (low, _), (west, east) = self.density.bounds
        lower = ld.Grid(np.ones(2), extent=[(low, cut)], dims=self.density.dims[:1])
        region = shapely.box(low - 1, west - 1, cut, east + 1)
        if self.density.dims[0] != "x":  # It is a latitude.
            region = shapely.box(west - 1, low - 1, east + 1, cut)
        for keep in (lower, region):
            kept = draw(self.density, N, keep=keep)
            below = self.points[self.points[:, 0] < cut]
            assert stats.ks_2samp(kept[:, 0], below[:, 0]).pvalue > ALPHA

    def even_places(self):
        low, high = np.transpose(self.density.bounds)
        return stats.qmc.scale(stats.qmc.Sobol(2, rng=1).random(2**14), low, high)

    def is_a_mask(self):
        even = ld.Grid(np.ones((2, 2)), extent=self.density.bounds, dims=self.density.dims)
        kept = draw(even, N, keep=self.density)
        places = self.even_places()
        chances = np.nan_to_num(self.density.interpolate(places))
        self.assert_share(kept, chances[places[:, 0] < self.case.cut].sum() / chances.sum())

    def writes_and_resumes(self):
        target = self.folder / "run.zarr"
        job = {"seed": 1, "block_rows": 3001}
        write_some(2, self.density, target, N, **job)
        run = ld.write_samples(self.density, target, N, **job)
        assert (run.status, run.blocks_written) == ("resumed", 5)
        assert same_bytes(ld.read_samples(target), self.points)
        assert ld.write_samples(self.density, target, N, **job).status == "unchanged"

    def checks(self):
        assert ld.check(self.density, self.points)
        below = np.flatnonzero(self.points[:, 0] < self.case.cut)
        assert not ld.check(self.density, np.delete(self.points, below[::5], axis=0))

    def plots(self):
        plot([self.density._density], self.points, str(self.folder / "figure.png"))
        assert (self.folder / "figure.png").read_bytes().startswith(b"\x89PNG")

    def has_a_pdf(self):
        places = self.even_places()
        parts = self.density.pdf(places) * np.ptp(self.density.bounds, axis=1).prod() / len(places)
        assert parts.sum() == pytest.approx(1, abs=0.01)
        assert parts[places[:, 0] < self.case.cut].sum() == pytest.approx(self.case.share, abs=0.01)

    def counts_a_shared_face_once(self):
        places = self.even_places()
        on_cut = np.column_stack(
            [np.full(9, self.case.cut), np.linspace(*self.density.bounds[1], 9)]
        )
        found = self.density.pdf(on_cut)
        assert 0 < found.max() < 1.01 * self.density.pdf(places).max()

    def has_moments(self):
        spread = self.points.std(axis=0)
        assert (np.abs(self.density.mean() - self.points.mean(axis=0)) < 4 * spread / N**0.5).all()
        error = (self.density.cov() - np.cov(self.points.T)) / np.outer(spread, spread)
        assert np.abs(error).max() < 0.04

    def saves(self):
        save_density(self.density._density, self.folder / "saved.zarr", overwrite=False)
        assert same_bytes(draw(ld.open_grid(self.folder / "saved.zarr"), N), self.points)

    def describes_itself(self):
        density = self.density._density
        info = density_text(density, describe_density(density, with_mass=True))
        assert f"{self.density.total_mass():.12g}" in info
        for text in (info, repr(self.density), self.density._repr_html_()):
            assert all(name in text for name in self.density.dims)


OPERATIONS = [
    "draws",
    "draws_a_poisson_process",
    "draws_quasi_randomly",
    "draws_in_float32",
    "rounds",
    "shuffles",
    "joins_a_list",
    "takes_fields",
    "is_a_field",
    "numbers_its_cells",
    "takes_masks",
    "is_a_mask",
    "writes_and_resumes",
    "checks",
    "plots",
    "has_a_pdf",
    "counts_a_shared_face_once",
    "has_moments",
    "saves",
    "describes_itself",
]

_OF_ANY_TRIANGLES = {
    "draws_in_float32": 'dtype="float32" is not available for triangles',
    "rounds": 'counts="rounded" .* not for triangles',
    "is_a_mask": "keep cannot be triangles",
    "saves": "to_zarr is not available for triangles",
}
#: All that is not here must work.
REFUSALS = {
    "vertices": {"rounds": 'counts="rounded" needs constant interpolation'},
    "affine": {"rounds": 'counts="rounded" needs constant interpolation'},
    "boxes": {"rounds": 'counts="rounded" .* boxes have none', "is_a_mask": "keep cannot be Boxes"},
    "triangles": _OF_ANY_TRIANGLES,
    "bare triangles": _OF_ANY_TRIANGLES
    | {
        "is_a_field": "as a field.* is not available for triangles",
        "numbers_its_cells": "index.* is not available for triangles",
        "checks": "check.* is not available for triangles",
        "plots": "plot.* is not available for triangles",
        "has_a_pdf": "pdf.* is not available for triangles",
        "counts_a_shared_face_once": "pdf.* is not available for triangles",
        "has_moments": "mean or covariance is not available for triangles",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("name", CASES)
def test_it_works_or_is_refused_by_name(name, operation, tmp_path, synchronous):
    operate = getattr(Trial(CASES[name], tmp_path), operation)
    refusal = REFUSALS.get(name, {}).get(operation)
    if refusal is None:
        operate()
        return
    with pytest.raises(ld.LintdaskError, match=refusal):
        operate()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_cluster_draws_the_same_points(name, tmp_path, shared_client):
    trial = Trial(CASES[name], tmp_path)
    with dask.config.set(scheduler=shared_client):
        assert same_bytes(draw(trial.density, N, block_rows=3001), trial.points)


class TestTheSlipsOfANewKind:
    CORNERS = np.tile([[0, 0], [1, 0], [0, 1.0]], (4, 1, 1))

    @pytest.mark.parametrize("wrong", [np.nan, -5.0])
    def test_a_mass_that_is_no_mass(self, wrong):
        corners = self.CORNERS.copy()
        corners[2, 1, 0] = wrong
        with refused(r"mass of .* is (nan|-2.0) in the chunk that starts at index \(2\)"):
            ld.sample(public(BareTriangles(np.ones(4), corners, per_chunk=2)), 10, qmc=True)

    def test_inputs_that_are_cut_differently(self):
        domain = BareTriangles(np.ones(4), self.CORNERS, per_chunk=4)
        other = BareTriangles(np.ones(4), self.CORNERS, per_chunk=1)
        domain.inputs = (domain.inputs[0], other.inputs[1])
        with pytest.raises(ValueError, match=r"have \[1, 4\] chunks"):
            public(domain)

    def test_cells_with_a_name_but_no_numbers(self):
        domain = BareTriangles(np.ones(4), self.CORNERS, per_chunk=2)
        domain.cell_name = "triangle"
        with refused("index.* is not available for triangles"):
            ld.sample_dataset(public(domain), 10, include=["index"]).compute()

    def test_a_misspelt_rule(self):
        with pytest.raises(ValueError, match="log_density"):
            Rules(quantity="log_density")


def test_every_kind_in_the_package_is_among_the_cases(tmp_path):
    kinds = set()
    for module in pkgutil.walk_packages(domains.__path__, f"{domains.__name__}."):
        found = vars(importlib.import_module(module.name)).values()
        kinds |= {each for each in found if isinstance(each, type) and issubclass(each, Domain)}
    tried = {type(case.make(tmp_path)._density.domain) for case in CASES.values()}
    # No user holds a product. It is only drawn from, which `sampling/test_products.py` tries.
    assert kinds - tried == {Domain, Product}
