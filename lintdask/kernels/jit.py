"""How kernels are compiled: lazily, without the GIL, and cached on disk where possible."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ..progress import log
from .numba_private import NO_RUNTIME, cache_safely

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **NO_RUNTIME}
_cache_folders: set[str | None] = set()


@functools.cache
def _say_compiling() -> None:
    log.info("Compiling the kernels, which takes some seconds. They are kept for later runs.")


def announce_compiling() -> None:
    """Say that other processes are about to compile the kernels, if no drawing one is cached."""
    if not any(
        folder and any(Path(folder).glob(f"*draw_*{_SOURCES}*")) for folder in _cache_folders
    ):
        _say_compiling()


def kernel(function: F) -> F:
    """Compile `function` on its first call."""
    # Numba checks only a function's own file for changes, not the files of the kernels that it
    # calls. It names the cache after __qualname__, so a change to any of them starts a new one.
    function.__qualname__ += f"_{_SOURCES}"
    compiled = numba.njit(**OPTIONS)(function)
    _cache_folders.add(cache_safely(compiled, _say_compiling))
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It cannot be called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **OPTIONS}
    return cast(F, numba.njit(**options)(function))


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only, C-ordered view: Numba compiles anew for each layout and flag."""
    flags = array.flags
    view = (array if flags.c_contiguous and flags.aligned else array.copy()).view(np.ndarray)
    view.flags.writeable = False
    return view
