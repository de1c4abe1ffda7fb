"""Whether two installations draw the same points."""

import functools
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..errors import RunError
from ..ground.digests import digest

#: Raise this with any change to the bytes that a plan draws, or to the masses in an index.
ALGORITHM = 1


class Release(NamedTuple):
    lintdask: str
    numpy: str
    #: Equal where the same stored split gives the same points.
    signature: str


@functools.cache
def release(qmc: bool = False, shuffle: bool = False) -> Release:
    """Describe this installation. The libraries' streams are tried, as versions say too little."""
    rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence([1, 2, 3])))
    draws = [rng.bit_generator.random_raw(4), rng.random(4), rng.standard_gamma([1, 9, 8192] * 9)]
    if shuffle:
        draws += [rng.multinomial(n, [0.125] * 8) for n in (5, 500, 10**6) * 30]
    if qmc:
        from ..sampling.streams import sobol

        draws.append(sobol(rng, 8, 5, 8))
    # Single precision, so that the last bit of the C library's logarithm does not count.
    rounded = [each.astype(np.float32) for each in draws]
    return Release(__version__, np.__version__, f"{ALGORITHM}-{digest(*rounded):016x}")


def library_versions() -> dict[str, str]:
    names = ("numpy", "numba", "scipy", "dask", "zarr")
    return {"lintdask": __version__, **{name: version(name) for name in names}}


def require_same(client: Release, qmc: bool = False) -> None:
    """On a worker: refuse to work for a client whose points would be other than this process's."""
    own = release(qmc)
    if (own.lintdask, own.signature) != (client.lintdask, client.signature):
        raise RunError(
            f"a worker has lintdask {own.lintdask} and NumPy {own.numpy}, but the client has "
            f"lintdask {client.lintdask} and NumPy {client.numpy}, so they might draw different "
            "points. Install the same versions of lintdask, NumPy and SciPy everywhere."
        )
