"""The package, installed as a user would."""

import shutil
import site
import sys
import zipfile

import pytest

import lintdask as ld

from ..helpers import ROOT, draw, noise, same_bytes, store
from ..processes import run
from .checkouts import make_checkout

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(how, tmp_path, monkeypatch):
    """lintdask goes into a new environment, which borrows the other packages from this one."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    checkout = tmp_path / "checkout"
    venv = tmp_path / "venv"
    commit = make_checkout(checkout)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if how == "wheel":
        run(*pip, "wheel", "--no-deps", checkout, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
        assert "lintdask/py.typed" in zipfile.ZipFile(package).namelist()
    else:
        package = f"git+{checkout.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(*pip, "--python", venv / "bin" / "python", "install", "--no-deps", package)
    (packages,) = venv.glob("lib/*/site-packages")
    for path in (checkout / "lintdask").rglob("*.py"):
        assert (packages / path.relative_to(checkout)).read_bytes() == path.read_bytes()
    shutil.rmtree(checkout)
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    where = run(
        venv / "bin" / "python", "-c", "import lintdask; print(lintdask.__file__)", cwd=tmp_path
    )
    assert where.stdout.startswith(str(packages))
    version = run(venv / "bin" / "lintdask", "--version", cwd=tmp_path).stdout
    assert version.endswith(f".dev1+g{commit}\n")
    if how == "git":
        return  # It has the very files of the wheel, and a draw would compile them all again.
    expected = draw(ld.open_grid(store(tmp_path / "g.zarr", noise(9, 9), (3, 3))), 1e4)
    # The kernels' sources are the same, so what was compiled for this process serves the copy too.
    cache = packages / "lintdask" / "kernels" / "__pycache__"
    cache.mkdir(exist_ok=True)
    for path in (ROOT / "lintdask" / "kernels" / "__pycache__").glob("*.nb[ic]"):
        shutil.copy(path, cache)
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
    assert same_bytes(ld.read_samples(tmp_path / "out.zarr"), expected)
