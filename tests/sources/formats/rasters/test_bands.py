"""Which band is meant, and which of its pixels are missing."""

import json

import numpy as np
import pytest
import rioxarray

import lintdask as ld

from ....helpers import cli, mass, refused, warnings_of
from .files import band, source, vrt, written

LARGEST = np.finfo("f4").max


@pytest.fixture
def digits(tmp_path):
    """Four bands, each of which has its mass in the column of its own number."""

    def describe(file):
        file.descriptions = "0", "1", "2020", "4"

    values = np.zeros((4, 2, 5), "i2")
    for number in range(1, 5):
        values[number - 1, :, number] = number
    return written(tmp_path / "a.tif", values, then=describe)


@pytest.mark.parametrize(
    ("variable", "number", "doubtful"),
    [
        (1, 1, True),
        (np.int16(1), 1, True),
        ("1", 2, True),
        (2, 2, False),
        ("2", 2, False),
        (0, 1, False),
        (2020, 3, False),
        (4, 4, False),
    ],
)
def test_a_number_is_a_number_first_and_a_text_a_description(
    digits, variable, number, doubtful, caplog
):
    assert mass(digits, variable=variable, quantity="mass") == 2 * number
    assert [f"Band {number} is taken" in text for text in warnings_of(caplog)] == [True] * doubtful


def test_a_selection_goes_by_the_description_and_says_so(digits, caplog):
    assert mass(digits, sel={"band": 1}, quantity="mass") == 2 * 2
    assert ["sel goes by the description" in text for text in warnings_of(caplog)] == [True]
    assert mass(digits, isel={"band": 0}, quantity="mass") == 2 * 1
    assert not warnings_of(caplog)


def columns_in(run):
    return set((np.asarray(ld.read_samples(run))[:, 1] - 5e5) // 30)


def test_commands_and_jobs_go_by_the_number_and_check_finds_that_band(digits, tmp_path):
    out = tmp_path / "out.zarr"
    command = ["sample", digits, out, "-n", 99, "--quantity", "mass", "--variable"]
    assert cli(*command, 1).output.count("Band 1 is taken") == 1
    assert columns_in(out) == {1}
    cli("check", digits, out)
    cli(*command, 2020, "--overwrite")
    assert columns_in(out) == {3}
    # A text is also what earlier runs have recorded for a number.
    for variable, column in [(1, 1), ("1", 2)]:
        (tmp_path / "job.toml").write_text(
            f'[grid]\nsource = "a.tif"\nquantity = "mass"\nvariable = {json.dumps(variable)}\n'
            '[sample]\nn = 99\n[output]\ntarget = "out.zarr"\noverwrite = true\n'
        )
        cli("run", tmp_path / "job.toml")
        assert columns_in(out) == {column}
        assert json.loads((out / "_lintdask.json").read_text())["sources"][0]["options"] == {
            "quantity": "mass",
            "variable": variable,
        }
        cli("check", digits, out)


@pytest.mark.slow
def test_fields_and_masks_go_by_the_number(digits, tmp_path):
    flat = written(tmp_path / "flat.tif", np.ones((2, 5), "u1"))
    out = tmp_path / "out.zarr"
    flags = ["--keep", f"{digits}:1", "--field", f"a={digits}:1", "--field", f"b={digits}:2020"]
    flags += ["--field", f"c={digits}", "--field-option", "c.variable=1"]
    cli("sample", flat, out, "-n", 99, "--quantity", "mass", *flags)
    data = ld.read_dataset(out).compute()
    assert [set(data[name].values) for name in "abc"] == [{1}, {0}, {1}]
    cli("check", flat, out)
    with refused("two bands are named"):
        ld.sample(ld.open_grid(flat), 9, keep={"source": f"{digits}:1", "variable": 2})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nodata_that_is_the_largest_float_in_few_digits(sign, tmp_path):
    values = np.array([[1, 2], [4, sign * LARGEST]], "f4")
    path = written(tmp_path / "a.tif", values, nodata=sign * 3.40282e38)
    arrays = [rioxarray.open_rasterio(path, masked=masked) for masked in (False, True)]
    for given in (path, *arrays):
        assert mass(given, quantity="mass") == 7
        with refused("mass is missing"):
            mass(given, quantity="mass", missing="error")


def test_a_mask_overrules_the_nodata_with_one_warning(tmp_path, caplog):
    values = np.array([[1, 2], [4, 200]], "u1")

    def masked(valid):
        return written(tmp_path / "a.tif", values, nodata=200, then=lambda f: f.write_mask(valid))

    assert mass(masked(values < 4), quantity="mass") == 3
    assert not warnings_of(caplog)
    assert mass(masked(values > 1), quantity="mass") == 206
    (warning,) = warnings_of(caplog)
    assert warning.startswith("1 of 4 values are 200, the raster's nodata")
    said = cli("info", tmp_path / "a.tif").stdout
    assert "those of the raster's mask band" in said and "200 is missing" not in said


def test_each_band_has_its_own_mask_when_all_are_opened(tmp_path):
    written(tmp_path / "t.tif", np.array([[1, 2, 4]], "u1"))
    written(tmp_path / "m.tif", np.array([[255, 0, 255]], "u1"))
    tile = [source("t.tif", (1, 3))]
    mask = f"<MaskBand>{band([source('m.tif', (1, 3))])}</MaskBand>"
    path = vrt(tmp_path / "a.vrt", (1, 3), band(tile), band(tile, more=mask))
    assert [mass(path, isel={"band": i}, quantity="mass") for i in (0, 1)] == [7, 5]


def test_minus_infinity_as_the_nodata_of_logarithms_is_no_mass_and_not_missing(tmp_path):
    path = written(tmp_path / "a.tif", np.array([[0, -np.inf]] * 2), nodata=-np.inf)
    options = {"quantity": "log-density", "interpolation": "constant", "missing": "error"}
    assert mass(path, **options) == pytest.approx(2 * 30**2)
