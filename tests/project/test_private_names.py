"""Each private name of a library that lintdask uses. A failure says where to mend it."""

import numba
import numpy as np
import pytest
import xarray as xr
import zarr
from numba.core.registry import cpu_target

from lintdask.kernels.jit import OPTIONS
from lintdask.sources.formats.xarray_private import is_loaded
from lintdask.storage import zarr_private
from lintdask.storage.zarr_private import ensure_open, unwrapped

from ..datasets import saved

ZARR = "Zarr has changed a private name: mend lintdask/storage/zarr_private.py"


def test_zarrs_event_loop_and_opening(tmp_path):
    with zarr.storage.ZipStore(tmp_path / "g.zip", mode="w") as archive:
        zarr.create_group(archive)
    closed = zarr.storage.ZipStore(tmp_path / "g.zip", mode="r")
    assert hasattr(closed, "_ensure_open"), ZARR
    ensure_open(closed)
    assert zarr_private.wait_for(closed.exists("zarr.json")), ZARR


def test_zarrs_wrapped_store():
    inner = zarr.storage.MemoryStore()
    wrapper = zarr.storage.WrapperStore(zarr.storage.WrapperStore(inner))
    assert hasattr(wrapper, "_store") and unwrapped(wrapper) is inner, ZARR


def test_whether_xarray_has_loaded_a_variable(tmp_path):
    mend = "xarray has changed _in_memory: mend lintdask/sources/formats/xarray_private.py"
    path = saved(xr.Dataset({"v": ("x", [1, 2])}), tmp_path)
    variable = xr.open_zarr(path, chunks=None, consolidated=False).v.variable
    assert hasattr(variable, "_in_memory"), mend
    assert not is_loaded(variable) and is_loaded(variable.load()), mend


def test_numba_still_compiles_without_its_runtime():
    mend = "Numba has changed the option _nrt: mend lintdask/kernels/numba_private.py"
    try:
        assert numba.njit(**OPTIONS)(lambda x: x + 1)(1) == 2
    except (KeyError, NameError) as error:
        pytest.fail(f"{mend} ({error})")
    with pytest.raises(Exception, match="NRT"):
        numba.njit(**OPTIONS)(lambda: np.zeros(3))()
        pytest.fail(mend)


def test_numbas_cache_can_be_replaced():
    mend = "Numba has changed its cache: mend lintdask/kernels/numba_private.py"
    compiled = numba.njit(cache=True)(test_numbas_cache_can_be_replaced)
    assert hasattr(compiled._cache, "_cache_file") and compiled._cache._impl.filename_base, mend
    assert hasattr(compiled._cache, "_load_overload"), mend
    assert hasattr(compiled._compiler, "compile"), mend


def test_numba_can_be_spared_the_optimising_of_helpers():
    mend = "Numba has changed its libraries of code: mend lintdask/kernels/numba_private.py"
    library = cpu_target.target_context.codegen().create_library("any")
    for name in ("_optimize_final_module", "_finalize_final_module", "_finalized"):
        assert hasattr(library, name), mend
