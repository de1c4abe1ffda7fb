"""Which allocation some options ask for."""

from ...options.records import SampleOptions
from .direct import Direct
from .quasi import QuasiRandom
from .random import Random
from .rounded import Rounded


def allocation_for(options: SampleOptions) -> Direct:
    """Return the allocation of a draw, or that of its proposals if a mask thins it."""
    if options.counts == "rounded":
        return Rounded(quasi=options.qmc)
    return QuasiRandom() if options.qmc else Random()
