"""Paths that lead to no grid."""

import lintdask as ld

from ...helpers import cli, refused


def test_a_missing_path_is_not_created(tmp_path):
    with refused("nothing at", FileNotFoundError):
        ld.open_grid(tmp_path / "typo.zarr")
    result = cli("sample", tmp_path / "typo.zarr", tmp_path / "out.zarr", "-n", 1, status=2)
    assert result.stderr.startswith("Error: there is nothing at")
    assert not list(tmp_path.iterdir())


def test_paths_that_hold_no_grid(tmp_path):
    with refused("no Zarr array or group", FileNotFoundError):
        ld.open_grid(tmp_path)
    for name, message in (("a.csv", "not a grid that lintdask reads"), ("a.zip", "not a zip")):
        (tmp_path / name).write_text("1,2\n")
        with refused(message):
            ld.open_grid(tmp_path / name)
    (tmp_path / "zarr.json").write_text("{")
    with refused("cannot open"):
        ld.open_grid(tmp_path)
