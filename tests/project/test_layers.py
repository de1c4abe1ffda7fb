"""The package's shape."""

import ast
import re

import pytest

from ..helpers import ROOT

PACKAGE = ROOT / "lintdask"
#: From the bottom up. Folders in one tuple stand side by side, and neither imports the other.
LAYERS = [
    ("options", "kernels"),
    ("domains", "storage"),
    ("sampling",),
    ("fields",),
    ("sources/saved",),
    ("sources/conventions",),
    ("sources/formats",),
    ("sources/assembly",),
    ("runs", "checks", "distributions", "refinement"),
    ("jobs",),
    ("cli", "api"),
]
FOLDERS = [folder for layer in LAYERS for folder in layer]
#: The files that lie directly in `sources/` are its shared records, and the way through it.
LOOSE = {"sources/source": 3.5, "sources/description": 3.5}
LOOSE |= {"sources/opening": 7.4, "sources/companions": 7.5}


def imports(path):
    """Every module that a file imports: the package's own as `folder/file`."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            names = [base / alias.name for alias in node.names] if base.is_dir() else [base]
            yield from (name.relative_to(PACKAGE).as_posix() for name in names)


def place(module):
    """A module's height and folder."""
    for height, layer in enumerate(LAYERS):
        for folder in layer:
            if module.startswith(f"{folder}/"):
                return height, folder
    return (LOOSE[module], module) if module in LOOSE else None


def modules():
    for path in PACKAGE.rglob("*.py"):
        if path.parent != PACKAGE and path.name != "__init__.py":
            yield path, path.relative_to(PACKAGE).with_suffix("").as_posix()


@pytest.mark.parametrize("folder", [*FOLDERS, *LOOSE])
def test_imports_point_one_way(folder):
    own = [(path, place(name)) for path, name in modules() if place(name)[1] == folder]
    assert own
    for path, (height, _) in own:
        for name in imports(path):
            if (other := place(name)) and other[1] != folder:
                assert other[0] < height or {folder, other[1]} <= set(LOOSE), f"{path}: {name}"
            if folder in ("options", "kernels", "domains"):
                assert name.split(".")[0] not in {"dask", "distributed", "zarr", "xarray", "fsspec"}


def test_every_module_has_a_layer_and_every_layer_has_tests_and_a_place_on_the_map():
    assert not [name for _, name in modules() if place(name) is None]
    top = {path.stem for path in PACKAGE.glob("*.py")}
    assert top == {"__init__", "__main__", "_version", "errors", "progress", "wording"}
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for folder in FOLDERS:
        assert f"`{folder}/`" in page
        assert list((ROOT / "tests" / folder).glob("test_*.py")), folder


def private_names(path):
    """The private attributes that a file reads of anything but its own objects, and imports."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
            if ast.unparse(node.value) not in ("self", "cls"):
                yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("zarr.core"):
            yield node.module


def test_private_names_stay_in_their_places():
    # fsspec documents its coroutines under these names, and Python these two functions.
    public = {"_ls", "_info", "_find", "_cat_file", "_replace", "_fields", "_exit"}
    found = {name: set(private_names(path)) - public for path, name in modules()}
    assert {name: used for name, used in found.items() if used} == {
        "api/density": {"_density"},
        "api/grid": {"_density", "_of"},
        "kernels/numba_private": {"_cache", "_cache_file", "_impl"},
        "storage/zarr_private": {"_ensure_open", "_store", "zarr.core.sync"},
        "sources/formats/xarray_private": {"_in_memory"},
    }
