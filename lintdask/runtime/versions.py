"""Whether two installations draw the same points."""

import functools
import os
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..errors import RunError
from ..ground.digests import as_text, digest

#: Raise this with any change to the bytes that a plan draws, or to the masses in an index.
ALGORITHM = 1


def _code_digest() -> str:
    package = os.path.dirname(os.path.dirname(__file__))
    paths = []
    for folder, inner, names in os.walk(package):
        inner[:] = sorted(name for name in inner if name != "__pycache__")
        paths += [os.path.join(folder, name) for name in sorted(names) if name.endswith(".py")]
    # Git may have changed the ends of the lines.
    source = b"".join(Path(path).read_bytes() for path in paths).replace(b"\r\n", b"\n")
    return as_text(digest(np.frombuffer(source, np.uint8)))


#: Workers are matched on this, since a version cannot tell all: the same code has different ones
#: in a clone and in an image built without Git, and edited files may keep theirs. It is taken at
#: once, as the files may be replaced while a worker runs.
CODE = _code_digest()


class Release(NamedTuple):
    """An installation, as far as it bears on the points."""

    lintdask: str
    code: str
    numpy: str
    #: Equal where the same stored split gives the same points. A run's record holds it.
    signature: str
    #: Whether the signature covers quasi-random numbers.
    quasi: bool


def _sobol_points(rng: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc

    with warnings.catch_warnings():
        # That their count is no power of two does not matter here.
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(8, bits=32, rng=rng).fast_forward(5).random(3).T


@functools.cache
def release(quasi: bool = False, shuffle: bool = False) -> Release:
    """Describe this installation, for draws that may be quasi-random or shuffled."""
    # The libraries' streams are tried, as their versions say too little.
    rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence([1, 2, 3])))
    draws = [rng.bit_generator.random_raw(4), rng.random(4), rng.standard_gamma([1, 9, 8192] * 9)]
    if shuffle:
        draws += [rng.multinomial(n, [0.125] * 8) for n in (5, 500, 10**6) * 30]
    if quasi:
        draws.append(_sobol_points(rng))
    # Single precision, so that the last bit of the C library's logarithm does not count.
    streams = digest(*(each.astype(np.float32) for each in draws))
    return Release(__version__, CODE, np.__version__, f"{ALGORITHM}-{as_text(streams)}", quasi)


def library_versions() -> dict[str, str]:
    """Return the versions that a run's record names. They decide nothing."""
    names = ("numpy", "numba", "scipy", "dask", "zarr")
    return {"lintdask": __version__, **{name: version(name) for name in names}}


def other_code(theirs: str, ours: str) -> str:
    """Name a lintdask of the version `theirs`, whose code is not that of the version `ours`."""
    return f"lintdask {theirs} with other code" if theirs == ours else f"lintdask {theirs}"


def require_same(client: Release) -> None:
    """On a worker: refuse to work for a client whose points would be other than this process's."""
    own = release(client.quasi)
    if (own.code, own.signature) == (client.code, client.signature):
        return
    has = f"lintdask {own.lintdask}"
    if own.code != client.code:
        has = other_code(own.lintdask, client.lintdask)
    raise RunError(
        f"a worker has {has} and NumPy {own.numpy}, but the client has lintdask {client.lintdask} "
        f"and NumPy {client.numpy}, so they might draw different points. Install the same "
        "versions of lintdask, NumPy and SciPy everywhere."
    )
