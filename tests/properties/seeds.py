"""The seeds that the property tests run, and small helpers for drawing a case.

`LINTDASK_TEST_SEEDS=500` runs the seeds 0 to 499, and `LINTDASK_TEST_SEEDS=500:1000` the next 500.
"""

import os

import numpy as np


def seeds(default):
    start, _, stop = os.environ.get("LINTDASK_TEST_SEEDS", str(default)).rpartition(":")
    return range(int(start or 0), int(stop))


def pick(rng, *choices):
    """One of the choices, as it is. `rng.choice` would turn them into NumPy's types."""
    return choices[rng.integers(len(choices))]


def chance(rng, probability):
    return bool(rng.random() < probability)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def shuffled(rng, items):
    return [items[i] for i in rng.permutation(len(items))]
