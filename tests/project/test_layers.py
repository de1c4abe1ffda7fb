"""The package's shape."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from ..helpers import ROOT

PACKAGE = ROOT / "lintdask"
#: From the bottom up. Those in one tuple stand side by side, and neither imports the other.
LAYERS = [
    ("options", "kernels"),
    ("storage", "ground"),
    ("domains",),
    ("runtime",),
    ("fields",),
    ("sampling",),
    ("sources/world",),
    ("sources/source",),
    ("sources/description",),
    ("sources/saved",),
    ("sources/conventions",),
    ("sources/formats",),
    ("sources/regions",),
    ("sources/assembly",),
    ("sources/opening",),
    ("sources/fitting",),
    ("sources/companions",),
    ("runs", "checks", "distributions", "refinement"),
    ("jobs",),
    ("cli", "api"),
]
#: Each is a folder; or one of the files that lie directly in `sources/`.
ROOMS = [room for layer in LAYERS for room in layer]
FOLDERS = [room for room in ROOMS if (PACKAGE / room).is_dir()]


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
    """A module's height and room."""
    for height, layer in enumerate(LAYERS):
        for room in layer:
            if f"{module}/".startswith(f"{room}/"):
                return height, room
    return None


def modules():
    for path in PACKAGE.rglob("*.py"):
        if path.parent != PACKAGE and path.name != "__init__.py":
            yield path, path.relative_to(PACKAGE).with_suffix("").as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_one_way(room):
    own = [(path, place(name)) for path, name in modules() if place(name)[1] == room]
    assert own
    for path, (height, _) in own:
        for name in imports(path):
            if (other := place(name)) and other[1] != room:
                assert other[0] < height, f"{path}: {name}"
            if room in ("options", "kernels", "ground", "domains"):
                assert name.split(".")[0] not in {"zarr", "xarray", "fsspec"}


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports(path)) for path, name in modules()}
    TopologicalSorter(graph).prepare()  # It names any circle in its error.
    assert "domains/lattice/chunk" in graph["domains/lattice/domain"]


@pytest.mark.slow
def test_only_the_runtime_imports_dask():
    def imports_dask(path):
        return any(name.split(".")[0] in ("dask", "distributed") for name in imports(path))

    assert {place(name)[1] for path, name in modules() if imports_dask(path)} == {"runtime"}


def nodes(path, kind):
    return (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind))


@pytest.mark.slow
def test_few_places_outside_the_domains_ask_for_a_kind():
    inside = [path for path, name in modules() if name.startswith("domains/")]
    contracts = {"Domain", "LoadedChunk", "Lookup", "Placement", "Lattice"}
    classes = (node for path in inside for node in nodes(path, ast.ClassDef))
    kinds = {node.name for node in classes if contracts & set(map(ast.unparse, node.bases))}
    asking = []
    for path, name in modules():
        for call in nodes(path, ast.Call) if path not in inside else ():
            if ast.unparse(call.func) in ("isinstance", "issubclass"):
                named = set(re.findall(r"\w+", ast.unparse(call.args[1])))
                asking += [name] if named & kinds else []
    # Each takes axes from a grid, or makes one.
    assert sorted(asking) == [
        "sources/fitting/fit",
        "sources/fitting/former",
        "sources/formats/grids",
    ]


@pytest.mark.slow
def test_no_line_assigns_several_things_at_once():
    packed = []
    for path, name in modules():
        for node in nodes(path, ast.Assign):
            if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
                targets = sorted(map(ast.unparse, node.targets[0].elts))
                is_swap = targets == sorted(map(ast.unparse, node.value.elts))
                packed += [] if is_swap else [f"{name}:{node.lineno}"]
    assert not packed


def test_every_module_has_a_layer_and_every_layer_has_tests_and_a_place_on_the_map():
    assert not [name for _, name in modules() if place(name) is None]
    top = {path.stem for path in PACKAGE.glob("*.py")}
    for_all = {"errors", "forks", "forks_private", "garbage", "progress", "wording"}
    assert top == {"__init__", "__main__", "_version", *for_all}
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for folder in FOLDERS:
        assert f"`{folder}/`" in page
        assert list((ROOT / "tests" / folder).glob("test_*.py")), folder


def private_names(path):
    """The private attributes that a file reads of anything but its own objects, and imports."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("zarr.core"):
            yield node.module


@pytest.mark.slow
def test_private_names_stay_in_their_places():
    # fsspec documents its coroutines under these names, and Python these two functions.
    public = {"_ls", "_info", "_find", "_cat_file", "_replace", "_fields", "_exit"}
    found = {name: set(private_names(path)) - public for path, name in modules()}
    assert {name: used for name, used in found.items() if used} == {
        "api/density": {"_density"},
        "api/grid": {"_density", "_of"},
        "kernels/numba_private": {"_cache", "_cache_file", "_compilation_chain_init_hook", "_impl"}
        | {"_compiler", "_finalize_final_module", "_optimize_final_module"},
        "storage/zarr_private": {"_ensure_open", "_store", "zarr.core.sync"},
        "sources/formats/xarray_private": {"_in_memory"},
    }
