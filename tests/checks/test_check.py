"""The check is tried on points from the reference samplers, right and wrong."""

import dask.array as da
import numpy as np
import pytest
import zarr
from matplotlib.figure import Figure
from scipy import stats

import lintdask as ld
from lintdask.checks.plot import plot

from .. import reference
from ..datasets import cells_as_boxes
from ..helpers import cli, draw, noise, refused, store
from ..reference import ALPHA, rough_grid

VALUES, COORDS = noise(12, 12, 12) * np.linspace(1, 2, 12), [np.arange(12.0)] * 3
GRID = ld.Grid(VALUES, chunks=4)
RIGHT = reference.draw(VALUES, COORDS, 200_000, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "n"), [((9,), 30), ((40,), 20_000), ((5, 4), 3000)])
def test_right_samples_fail_at_the_stated_rate(shape, n, synchronous):
    values, coords = rough_grid(shape)
    grid, trials = ld.Grid(values, coords=coords), 300
    p = np.array(
        [ld.check(grid, reference.draw(values, coords, n, seed)).p_value for seed in range(trials)]
    )
    for alpha in (0.02, 0.1, 0.5):
        failures = int((p < alpha).sum())
        assert stats.binomtest(failures, trials, alpha, "greater").pvalue > 10 * ALPHA
        assert stats.binomtest(failures, trials, 0.7 * alpha, "less").pvalue > 10 * ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong",
    [
        lambda: RIGHT[:, [1, 0, 2]],
        lambda: (RIGHT + np.array([0, 0.5, 0]))[RIGHT[:, 1] < 10.5],
        lambda: reference.draw_without_seams(VALUES, COORDS, 200_000, 1, 4),
        lambda: np.delete(RIGHT, np.s_[100_000:102_000], axis=0),
        lambda: reference.draw_flat_cells(VALUES, COORDS, 200_000, 1),
        lambda: np.repeat(RIGHT[::2], 2, axis=0),
    ],
    ids=[
        "swapped axes",
        "half-cell shift",
        "lost seams",
        "dropped block",
        "flat cells",
        "duplicates",
    ],
)
def test_wrong_samples_are_rejected(wrong):
    report = ld.check(GRID, wrong())
    assert not report.passed and report.p_value < 1e-12 and report.impossible == 0


@pytest.mark.slow
def test_the_right_sample_passes_in_any_container(tmp_path, client):
    report = ld.check(GRID, RIGHT)
    assert report.passed and report.n == len(RIGHT)
    stored = zarr.open_array(store(tmp_path / "p.zarr", RIGHT, (30_000, 3)))
    lazy = da.from_array(RIGHT, chunks=(70_000, 1))
    for points in (stored, lazy, lazy[lazy[:, 0] > -1]):
        assert ld.check(GRID, points).p_value == pytest.approx(report.p_value)


def test_one_lost_seam_on_a_long_axis():
    grid = ld.Grid(np.ones(20_000), chunks=10_000)
    x = np.random.default_rng(0).uniform(0, 19_999, (2_000_000, 1))
    assert ld.check(grid, x).passed
    report = ld.check(grid, x[np.floor(x[:, 0]) != 9999])
    assert not report.passed
    low, high = report.worst.bounds["dim_0"]
    assert 9990 <= low < high <= 10_010


def test_the_worst_region_is_where_the_fault_is():
    extra = np.random.default_rng(0).uniform([2, 8, 5], [2.5, 8.5, 5.5], (400, 3))
    worst = ld.check(GRID, np.vstack([RIGHT, extra])).worst
    for (low, high), at in zip(worst.bounds.values(), (2.25, 8.25, 5.25), strict=True):
        assert high - low < 3 and low - 1 < at < high + 1


@pytest.mark.parametrize("stray", [-0.1, np.nan, 1.5])
def test_one_impossible_point_fails(stray):
    grid = ld.Grid([1, 0, 0, 1])
    report = ld.check(grid, np.vstack([draw(grid, 1000), [[stray]]]))
    assert (report.passed, report.p_value, report.impossible) == (False, 0, 1)


@pytest.mark.slow
def test_float32_rounding_raises_no_alarm():
    grid = ld.Grid(noise(30), extent=(1000, 1000.03))  # A cell holds 17 float32 numbers.
    assert ld.check(grid, draw(grid, 2e6, dtype="float32")).passed


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 2), (2, 2, 2), (40, 40, 40), (3,) * 4, (2,) * 6, (2,) * 8])
def test_quasi_random_points_pass_and_can_fail(shape):
    for values in (np.ones(shape), noise(*shape)):
        grid = ld.Grid(values)
        assert all(ld.check(grid, draw(grid, n, qmc=True)).passed for n in (500, 2**14, 100_000))
    assert not ld.check(grid, draw(ld.Grid(values[::-1]), qmc=True)).passed


def test_measures_are_understood():
    options = {
        "extent": [(0, 2), (-90, 90)],
        "measure": ["spherical", "latitude"],
        "centering": "cell",
    }
    grid = ld.Grid(noise(5, 6), chunks=2, **options)
    assert ld.check(grid, draw(grid)).passed
    assert not ld.check(grid, draw(ld.Grid(noise(5, 6), **{**options, "measure": None}))).passed


def test_boxes():
    values, coords = rough_grid((5, 4))
    boxes = ld.Boxes(*cells_as_boxes(values, coords), chunks=5)
    assert ld.check(boxes, reference.draw(values, coords, 50_000, 1)).passed
    assert not ld.check(boxes, reference.draw_flat_cells(values, coords, 50_000, 1)).passed


def test_bad_arguments():
    with refused(r"needs \(n, 3\)"):
        ld.check(GRID, RIGHT[:, :2])
    with refused("no points"):
        ld.check(GRID, RIGHT[:0])
    with refused("read_samples", TypeError):
        ld.check(GRID, "out.zarr")
    with refused("alpha is 2"):
        ld.check(GRID, RIGHT, alpha=2)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "panels"), [(1, 0), (2, 1), (3, 3), (5, 0)])
def test_the_plot_names_its_axes_as_they_are_written(k, panels, tmp_path):
    names = ["$x_{", *"abcd"][:k]
    path = store(tmp_path / "g.zarr", noise(*[4] * k), (2,) * k, dimension_names=names)
    cli("sample", path, tmp_path / "out.zarr", "-n", 5000)
    cli("plot", path, tmp_path / "out.zarr", "-o", tmp_path / "figure.svg")
    figure = (tmp_path / "figure.svg").read_text()
    assert all(f"<!-- {name} -->" in figure for name in names)
    assert figure.count("<!-- points − grid -->") == panels
    assert ("Above the diagonal" in figure) == (k > 3)
    for name, message in (("figure.xyz", "format of the figure"), ("no/figure.png", "no folder")):
        assert (
            message
            in cli("plot", path, tmp_path / "out.zarr", "-o", tmp_path / name, status=2).stderr
        )


@pytest.mark.slow
@pytest.mark.parametrize(("k", "n"), [(4, 500), (6, 2000), (8, 2000), (8, 100_000)])
@pytest.mark.parametrize("qmc", [True, False])
def test_a_mirrored_axis_that_no_marginal_shows(k, n, qmc):
    for pair in ((0, 1), (k - 1, k - 3)):
        index = np.indices((2,) * k)
        grid = ld.Grid(0.001 + (index[pair[0]] == index[pair[1]]))
        points = draw(grid, n, qmc=qmc)
        assert ld.check(grid, points)
        points[:, pair[0]] = 1 - points[:, pair[0]]
        assert not ld.check(grid, points)


def test_a_fault_among_many_axes_shows_in_independent_points():
    parity = np.indices((2,) * 6).sum(axis=0) % 2
    points = draw(ld.Grid(1 + parity, centering="cell", interpolation="constant"), 3000)
    assert not ld.check(ld.Grid(np.ones((2,) * 6), quantity="mass"), points)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "n"),
    [((3,) * 8, 600), ((3,) * 6, 150), ((3,) * 6, 5000), ((4,) * 5, 1500), ((6,) * 3, 100)],
)
def test_quasi_random_samples_fail_no_more_than_stated(shape, n, synchronous):
    grid = ld.Grid(np.random.default_rng(1).random(shape))
    p = np.array([ld.check(grid, draw(grid, n, seed, qmc=True)).p_value for seed in range(30)])
    assert p.min() > 10 * ALPHA and (p < 0.1).sum() <= 7


def test_float32_points_of_boxes_far_from_zero():
    rng = np.random.default_rng(0)
    low = 1e5 + np.cumsum(rng.uniform(0.1, 0.3, (3000, 1)), axis=0)  # Each holds some 12 numbers.
    boxes = ld.Boxes(low, low + 0.1, rng.random((3000, 2)))
    points = draw(boxes, 1e6, dtype="float32")
    assert ld.check(boxes, points) and not ld.check(boxes, points[5000:])


def test_the_inside_of_a_small_box_is_seen():
    corners = np.array([[1, 1, 1, 1], [1e8, 1e8, 0, 0]])
    boxes = ld.Boxes([[0, 0], [0.3, 0.3]], [[1, 1], [0.3001, 0.3001]], corners)
    points = draw(boxes)
    assert ld.check(boxes, points)
    inside = (np.abs(points - 0.30005) < 0.00005).all(axis=1)
    points[inside] = points[inside, ::-1]
    assert not ld.check(boxes, points)


@pytest.mark.slow
@pytest.mark.parametrize("names", [["x", "y"], ["y", "x"], ["lon", "t"], ["t", "lon"]])
def test_x_lies_across(names, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    grid = ld.Grid(noise(4, 9), dims=names)
    plot([grid._density], draw(grid, 5000), str(tmp_path / "figure.png"))
    (ax,) = [ax for ax in figures[0].axes if ax.get_title() == "grid"]
    across = names.index("x" if "x" in names else "lon")
    assert (ax.get_xlabel(), ax.get_xlim()) == (names[across], grid.bounds[across])
