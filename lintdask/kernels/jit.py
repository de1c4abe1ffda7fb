"""How kernels are compiled: lazily, without the GIL, and cached on disk where possible."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


# Without its runtime Numba cannot allocate, and so does not count references to every slice with
# an atomic operation, which costs more than a tile's arithmetic. Callers pass scratch arrays.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: F) -> F:
    """Compile `function` on its first call."""
    # Numba checks only a function's own file for changes, not the files of the kernels that it
    # calls. It names the cache after __qualname__, so a change to any of them starts a new one.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(F, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # No cache folder is writable.
        return cast(F, numba.njit(**OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it. It cannot be called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **OPTIONS}
    return cast(F, numba.njit(**options)(function))


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only, C-ordered view: Numba compiles anew for each layout and flag."""
    view = np.require(array, requirements=["C", "A"]).view(np.ndarray)
    view.flags.writeable = False
    return view
