"""What is exported, and that it takes the declared options."""

import doctest
import importlib
import inspect

import pytest

import lintdask as ld
from lintdask.api.grid import GridKeywords
from lintdask.api.sample import SampleKeywords
from lintdask.options.records import CatalogueOptions, GridOptions, SampleOptions


def test_what_is_exported():
    names = ["Boxes", "Grid", "LintdaskError", "check", "open_grid", "read_samples", "sample"]
    names += ["sample_unit_cell", "write_samples", "read_dataset", "sample_dataset", "stream"]
    assert ld.__all__ == sorted([*names, "__version__"])
    assert all(getattr(ld, name).__doc__ for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("module", ["grid", "boxes", "sample"])
def test_docstring_examples(module):
    result = doctest.testmod(importlib.import_module(f"lintdask.api.{module}"))
    assert result.attempted and not result.failed


def test_python_takes_the_declared_options():
    def parameters(function):
        return set(inspect.signature(function).parameters)

    opening = set(GridOptions.OPENING)
    assert set(GridKeywords.__annotations__) == set(GridOptions.declared()) - opening
    assert parameters(ld.open_grid) == {"source", "options"} | opening
    assert parameters(ld.sample) == {"grid", "index", "keep", *SampleOptions.declared()}
    assert set(SampleKeywords.__annotations__) == parameters(ld.sample) - {"grid", "n"}
    assert parameters(ld.write_samples) == parameters(ld.sample) | {
        *CatalogueOptions.declared(),
        "target",
        "overwrite",
        "storage_options",
    }
