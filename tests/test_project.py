"""The package's shape, its installation, its benchmarks and its docs."""

import ast
import doctest
import importlib
import re
import shutil
import site
import sys
import zipfile

import pytest

import lintdask as ld
from benchmarks.__main__ import BENCHMARKS
from lintdask import options
from lintdask.jobs.file import TABLES

from .helpers import ROOT, draw, noise, same_bytes, store
from .processes import run

LAYERS = ["kernels", "domains", "sources", "sampling", "api", "runs", "checks", "jobs", "cli"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            yield (node.module or "").partition(".")[0]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    found = {name for path in (ROOT / "lintdask" / layer).glob("*.py") for name in imports(path)}
    assert found and not found & set(LAYERS[LAYERS.index(layer) + 1 :])
    if layer in ("kernels", "domains"):
        assert not found & {"dask", "distributed", "zarr", "xarray", "fsspec"}


def test_what_is_exported():
    names = ["Boxes", "Grid", "LintdaskError", "check", "open_grid", "read_samples", "sample"]
    names += ["sample_unit_cell", "write_samples"]
    assert ld.__all__ == sorted([*names, "__version__"])
    assert all(getattr(ld, name).__doc__ for name in names)


@pytest.mark.parametrize("module", ["grid", "boxes", "sample"])
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(f"lintdask.api.{module}"))
    assert result.attempted and not result.failed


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


def test_the_benchmarks_run_in_quick_mode(tmp_path):
    run(sys.executable, "-m", "benchmarks", "--quick", "--results", tmp_path, cwd=ROOT)
    assert len((tmp_path / "table.md").read_text("utf-8").splitlines()) > len(BENCHMARKS)
    assert (tmp_path / "performance.png").exists() and (tmp_path / "qmc.png").exists()


def examples(page):
    """The fenced blocks to run: python, toml (saved under the name in its first line) and bash."""
    return re.findall(r"^```(python|bash|toml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run(page, tmp_path):
    (tmp_path / "workflows").symlink_to(ROOT / "workflows")
    blocks = examples(page)
    for text in (text for language, text in blocks if language == "toml"):
        (tmp_path / text.split()[1]).write_text(text, "utf-8")
    python, bash = (
        "\n".join(text for kind, text in blocks if kind == k) for k in ("python", "bash")
    )
    run(sys.executable, "-W", "error::UserWarning", "-c", python, cwd=tmp_path)
    run("bash", "-euc", bash, cwd=tmp_path, DASK_SCHEDULER="threads")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_names_every_option():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    declared = [option for table in TABLES.values() for option in table]
    for name in {*(option.name for option in declared), *ld.__all__} - {"__version__"}:
        assert f"`{name}" in text, name
    assert options.TARGET_OPTIONS.flag in text
