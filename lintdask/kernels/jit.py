"""How kernels are compiled: lazily, without the GIL, and cached on disk where possible."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .compiling import compiling
from .numba_private import NO_RUNTIME, cache_safely, compile_within, make_inline

F = TypeVar("F", bound=Callable[..., Any])


def _digest_of_sources() -> str:
    """Return a short digest of all the modules in this folder."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:8]


_SOURCES = _digest_of_sources()

#: With NumPy's error model a division by zero gives infinity or NaN, which kernels rely on.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    **NO_RUNTIME,
}
#: Where the kernels are cached. None stands for those that found no folder to write to.
_cache_folders: set[str | None] = set()


def can_draw_at_once() -> bool:
    """Return whether some kernel that draws has been compiled on this machine."""
    return any(
        folder and any(Path(folder).glob(f"*draw_*{_SOURCES}*")) for folder in _cache_folders
    )


def kernel(function: F) -> F:
    """Compile `function` on its first call."""
    # Numba checks only a function's own file for changes, not the files of the kernels that it
    # calls. It names the cache after __qualname__, so a change to any of them starts a new one.
    function.__qualname__ += f"_{_SOURCES}"
    compiled = numba.njit(**OPTIONS)(function)
    compile_within(compiled, compiling)
    folder = cache_safely(compiled)
    _cache_folders.add(folder)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It is not for Python to call."""
    make_inline(function, OPTIONS)
    return function


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only, C-ordered view of `array`, or of a copy if it has to be rearranged.

    Numba compiles a kernel anew for each memory order and flag of its arguments.
    """
    if not (array.flags.c_contiguous and array.flags.aligned):
        array = array.copy()
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
