"""A run of a release is not refused because its fields and masks are now laid otherwise."""

import shutil

import pytest
import shapely

import lintdask as ld

from ..helpers import ROOT, files, refused, warnings_of
from .earlier_runs import DATA, OPTIONS, arguments

pytestmark = pytest.mark.usefixtures("synchronous")


@pytest.fixture
def runs(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "fixtures" / "format-2" / "relaid.zip", tmp_path)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_a_finished_one_opens_checks_and_repeats_unchanged(name, runs, caplog):
    given = arguments(name, runs / f"{name}.zarr")
    before = files(given["target"])
    assert ld.write_samples(**given).status == "unchanged"
    assert files(given["target"]) == before
    # The small region is the same one as it was; only its proposals would differ.
    assert ("overwrite=True" in "".join(warnings_of(caplog))) == (name != "a small region")
    assert ld.check(given["grid"], ld.read_dataset(given["target"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_an_unfinished_one_is_drawn_afresh_from_its_seed(name, runs, caplog):
    target = runs / f"{name}, unfinished.zarr"
    run = ld.write_samples(**arguments(name, target))
    assert (run.status, run.seed, run.blocks_written) == ("written", 7, 2)
    assert "drawn afresh, from its recorded seed" in "".join(warnings_of(caplog))
    ld.write_samples(**arguments(name, runs / "new.zarr", seed=7))
    assert files(target) == files(runs / "new.zarr")


@pytest.mark.parametrize("state", ["", ", unfinished"])
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("a field on a selection", {"fields": {"height": DATA.height + 1}}),
        ("a mask of floats", {"keep": (DATA.people % 3 > 1).astype(float)}),
        ("a projected region", {"keep": shapely.box(12, 42, 14, 44)}),
    ],
)
def test_a_real_change_is_still_refused(name, change, state, runs):
    with refused("differs from this one", FileExistsError):
        ld.write_samples(**arguments(name, runs / f"{name}{state}.zarr", **change))
