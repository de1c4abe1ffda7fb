"""The package, installed as a user would."""

import shutil
import site
import sys
import zipfile

import pytest

import lintdask as ld

from ..helpers import ROOT, draw, noise, same_bytes, store
from ..processes import run


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(how, tmp_path):
    """lintdask goes into a new environment, which borrows the other packages from this one."""
    checkout, venv = tmp_path / "checkout", tmp_path / "venv"
    shutil.copytree(
        ROOT / "lintdask", checkout / "lintdask", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, checkout)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if how == "wheel":
        run(*pip, "wheel", "--no-deps", checkout, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
        assert "lintdask/py.typed" in zipfile.ZipFile(package).namelist()
    else:
        git = [
            "git",
            "-C",
            checkout,
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
        ]
        for command in (["init"], ["add", "."], ["commit", "-m", "test"]):
            run(*git, *command)
        package = f"git+{checkout.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(*pip, "--python", venv / "bin" / "python", "install", "--no-deps", package)
    shutil.rmtree(checkout)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    where = run(
        venv / "bin" / "python", "-c", "import lintdask; print(lintdask.__file__)", cwd=tmp_path
    )
    assert where.stdout.startswith(str(packages))
    source = store(tmp_path / "g.zarr", noise(9, 9), (3, 3))
    run(
        venv / "bin" / "lintdask",
        "sample",
        "g.zarr",
        "out.zarr",
        "-n",
        "1e4",
        "--seed",
        1,
        "--workers",
        1,
        cwd=tmp_path,
    )
    assert same_bytes(ld.read_samples(tmp_path / "out.zarr"), draw(ld.open_grid(source), 1e4))
