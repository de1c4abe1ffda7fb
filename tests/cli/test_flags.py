"""Flags and words as people type them, and the options of fields and masks."""

import json

import click
import numpy as np
import pytest
import xarray as xr

import lintdask as ld
from lintdask.cli import flags
from lintdask.options.records import CatalogueOptions, GridOptions, SampleOptions, means_valid

from ..helpers import cli, draw, noise, refused, same_bytes

SECRET = "dummy-secret-4567"
COUNT = ("-n", 200, "--seed", 1)


def taken(record, *words):
    """The record that some words on a command line make."""

    @click.command()
    @flags.add(record)
    def command(**typed):
        return flags.take(record, typed)

    return command.main(list(words), standalone_mode=False)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A grid with a mask beside it; and two more variables, of two bands, without coordinates."""
    monkeypatch.chdir(tmp_path)
    land = np.zeros((4, 6), bool)
    land[:, :3] = True
    town = xr.Dataset({"people": (("y", "x"), noise(4, 6)), "land": (("y", "x"), land)})
    town.to_zarr("town.zarr", consolidated=False)
    bands = np.stack([np.full((4, 6), 0.25), land])
    dims = ("band", "y", "x")
    ages = xr.Dataset({"adult": (dims, bands), "old": (dims, bands / 2)})
    ages.to_zarr("ages.zarr", consolidated=False)
    return tmp_path


@pytest.mark.parametrize(
    ("record", "flag", "spaced"),
    [
        (GridOptions, "--sel", " time = 2017-01-16T12:00 : 2017-02 "),
        (GridOptions, "--isel", "x = 1 : -1"),
        (GridOptions, "--extent", "x = 0 : 5"),
        (GridOptions, "--coords", "x = 0 , 1 , 4"),
        (GridOptions, "--coords", "x = x.npy "),
        (GridOptions, "--periodic", "x = true "),
        (GridOptions, "--periodic", " 360 "),
        (GridOptions, "--measure", "y = latitude"),
        (GridOptions, "--chunks", " -1"),
        (GridOptions, "--dims", "y , x"),
        (GridOptions, "--affine", "1 , 0 , 0 ; 0 , 1 , 0"),
        (CatalogueOptions, "--include", "id , index"),
    ],
)
def test_spaces_around_marks(record, flag, spaced):
    plain = spaced.replace(" ", "")
    assert taken(record, flag, spaced).given() == taken(record, flag, plain).given()


def test_spaces_inside_names_and_credentials_stay():
    assert taken(CatalogueOptions, "--field", "a b = c d.tif ").fields["a b"].source == "c d.tif"
    options = taken(GridOptions, "--storage-options", "secret = A : b , c = d ")
    assert options.storage_options == {"secret": "A : b , c = d "}


def test_words_in_any_case():
    grid = {"quantity": "Log_Density", "centering": " CELL", "measure": "Latitude"}
    assert GridOptions.checked({**grid, "healpix": "NEST "}).recorded() == {
        "quantity": "log-density",
        "centering": "cell",
        "measure": "latitude",
        "healpix": "nested",
    }
    sample = SampleOptions.checked({"n": 1, "dtype": "Float32", "counts": "Rounded"})
    assert (sample.dtype, sample.counts) == ("float32", "rounded")
    assert CatalogueOptions.checked({"include": ["ID", "id"]}).include == ["id"]
    with refused("Did you mean 'mass'"):
        GridOptions.checked({"quantity": "Mas"})


def test_a_run_records_the_words_as_they_are_listed(site):
    start = ["sample", "town.zarr/people", "out.zarr", *COUNT, "--json"]
    cli(*start, "--quantity", "Mass", "--keep", "VALID")
    again = cli(*start, "--quantity", "mass", "--keep", "valid")
    assert json.loads(again.stdout)["runs"][0]["status"] == "unchanged"
    record = cli("info", "out.zarr", "--json").stdout
    assert "Mass" not in record and "VALID" not in record


def test_valid_in_another_case_may_be_a_file(site):
    assert means_valid("Valid")
    (site / "Valid").touch()
    (site / "valid").touch()
    assert not means_valid("Valid")
    assert CatalogueOptions.checked({"keep": "Valid"}).keep.source == "Valid"
    assert CatalogueOptions.checked({"keep": "valid"}).keep == "valid"


def test_the_options_of_a_field_are_those_of_their_own_flags():
    pairs = [
        ("isel", "band=0"),
        ("isel", "t = 1:3"),
        ("extent", "x=0:5"),
        ("periodic", "x"),
        ("dims", "y,x"),
        ("quantity", "Mass"),
        ("storage-options", "anon=true"),
        ("storage-options", "secret=a=b "),
    ]
    own = taken(GridOptions, *(f"--{option}={value}" for option, value in pairs))
    found = taken(
        CatalogueOptions,
        *("--field", "pm2.5=air.zarr", "--field", "other", "--keep", "land.tif"),
        *(f"--field-option=pm2.5.{option} = {value}" for option, value in pairs),
        *(f"--keep-option={option.replace('-', '_')}={value}" for option, value in pairs),
    )
    assert found.fields["pm2.5"].options.given() == found.keep.options.given() == own.given()
    assert (found.fields["pm2.5"].source, found.keep.source) == ("air.zarr", "land.tif")
    assert not found.fields["other"].options.given()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--field share=a --field-option shore.isel=band=0", "Did you mean 'share'"),
        ("--field-option share.isel=band=0", "Add --field share=SOURCE"),
        ("--field a --field-option isel=band=0", "takes NAME.OPTION=VALUE"),
        ("--field a --field-option a.isel=0", r"a.isel takes AXIS=I\[:J\]"),
        ("--field a --field-option a.quantty=mass", "Did you mean 'quantity'"),
        ("--field a --field-option a.quantity=m", "in the field a, quantity cannot be"),
        (f"--field a --field-option a.storage_options={SECRET}", "takes KEY=VALUE"),
        (f"--field a --field-option b.storage_options=key={SECRET}", "no --field names"),
        (f"--keep a --keep-option {SECRET}", "takes OPTION=VALUE"),
        ("--keep a --keep-option dims=x --keep-option dims=y", "twice"),
        ("--keep a --keep-option layer=x --keep-option variable=y", "another name"),
        ("--keep valid --keep-option dims=x", "--keep is valid"),
        ("--keep-option dims=x", "Add --keep"),
    ],
)
def test_refusals(words, message):
    with refused(message) as caught:
        taken(CatalogueOptions, *words.split())
    assert SECRET not in str(caught.value)


JOB = """\
[grid]
source = "../town.zarr/people"

[sample]
n = 200
seed = 1
keep = { source = "../ages.zarr", layer = "adult", isel = { band = 1 }, interpolation = "Constant" }

[sample.fields.share]
source = "../ages.zarr"
variable = "old"
isel = { band = 0 }

[output]
target = "job.zarr"
"""


@pytest.mark.slow
def test_python_flags_and_a_job_file_agree(site):
    grid = ld.open_grid("town.zarr/people")
    expected = draw(grid, 200, keep={"layer": "land", "interpolation": "constant"})
    assert expected[:, 1].max() < 2.5

    constant = "--keep-option interpolation=constant"
    keep = f"--keep ages.zarr --keep-option layer=adult --keep-option isel=band=1 {constant}"
    share = "--field share=ages.zarr --field-option share.variable=old"
    share += " --field-option share.isel=band=0"
    cli("sample", "town.zarr/people", "flags.zarr", *COUNT, *keep.split(), *share.split())
    (site / "jobs").mkdir()
    (site / "jobs" / "job.toml").write_text(JOB)
    cli("run", "jobs/job.toml")
    for run in ("flags.zarr", "jobs/job.zarr"):
        assert same_bytes(ld.read_samples(run), expected)
        assert ld.read_dataset(run).share.values == pytest.approx(0.125)

    points = ["town.zarr/people", "flags.zarr"]
    cli("check", *points, "--keep-option", "variable=land", *constant.split())
    cli("check", *points, *keep.replace("band=1", "band=0").split(), status=1)
    cli("plot", *points, *keep.split())


def test_valid_in_a_job_file_is_looked_for_beside_it(site):
    (site / "Valid").touch()
    (site / "jobs").mkdir()
    job = JOB.partition("keep")[0] + 'keep = "Valid"\n[output]\ntarget = "job.zarr"'
    (site / "jobs" / "job.toml").write_text(job)
    cli("run", "jobs/job.toml")
