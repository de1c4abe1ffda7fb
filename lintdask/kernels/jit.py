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


def _digest_of_sources() -> str:
    """Return a short digest of all the modules in this folder."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:8]


_SOURCES = _digest_of_sources()

#: With NumPy's error model a division by zero gives infinity or NaN, which kernels rely on.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **NO_RUNTIME}
#: Where the kernels are cached. None stands for those that found no folder to write to.
_cache_folders: set[str | None] = set()


@functools.cache
def _say_compiling() -> None:
    """Log that kernels are being compiled, once in a process."""
    log.info("Compiling the kernels, which takes some seconds. They are kept for later runs.")


def announce_compiling() -> None:
    """Say that other processes are about to compile the kernels, if no drawing one is cached."""
    for folder in _cache_folders:
        if folder and any(Path(folder).glob(f"*draw_*{_SOURCES}*")):
            return
    _say_compiling()


def kernel(function: F) -> F:
    """Compile `function` on its first call."""
    # Numba checks only a function's own file for changes, not the files of the kernels that it
    # calls. It names the cache after __qualname__, so a change to any of them starts a new one.
    function.__qualname__ += f"_{_SOURCES}"
    compiled = numba.njit(**OPTIONS)(function)
    folder = cache_safely(compiled, on_miss=_say_compiling)
    _cache_folders.add(folder)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It cannot be called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **OPTIONS}
    return cast(F, numba.njit(**options)(function))


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only, C-ordered view of `array`, or of a copy if it has to be rearranged.

    Numba compiles a kernel anew for each memory order and flag of its arguments.
    """
    if not (array.flags.c_contiguous and array.flags.aligned):
        array = array.copy()
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
