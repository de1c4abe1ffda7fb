"""What a short script has to import."""

import sys

import pytest

from ..processes import run

SCRIPT = """if True:
    import gc, sys
    import lintdask as ld
    from lintdask.runtime.cluster import system_memory
    ld.sample(ld.Grid([[1.0, 2.0], [3.0, 4.0]]), 10, seed=1).compute()
    memory = system_memory()
    print(*sys.modules)
    assert gc.isenabled() and not gc.get_freeze_count()
    from distributed.system import MEMORY_LIMIT
    assert memory == MEMORY_LIMIT
"""


@pytest.mark.slow
def test_a_draw_from_an_array_imports_nothing_large_that_it_does_not_use():
    imported = set(run(sys.executable, "-c", SCRIPT).stdout.split())
    own = ["refinement", "runs", "checks", "sources.regions", "sources.fitting"]
    unused = {"distributed", "zarr", "xarray", "pyproj", *(f"lintdask.{name}" for name in own)}
    assert "dask.array" in imported
    assert not imported & unused
