"""Python imports this as each of the tests' hundreds of processes starts."""

import atexit
import gc

# Importing Dask and Numba makes many objects and little garbage.
gc.set_threshold(10_000)
# Without this, Python searches all of them for cycles as it ends, which takes half a second.
atexit.register(gc.freeze)
