"""Looking boxes up among many."""

import numpy as np
import pytest

from lintdask.ground.box_index import BoxIndex


@pytest.mark.parametrize("count", [0, 1, 2, 3, 100, 1000])
@pytest.mark.parametrize("k", [1, 3])
def test_it_agrees_with_trying_every_pair(count, k):
    rng = np.random.default_rng(count)

    def boxes(m):
        """With whole ends, so that many only touch."""
        starts = rng.integers(0, 4000 if k == 1 else 60, (m, k))
        return np.stack([starts, starts + rng.geometric(0.3, (m, k))], axis=-1).astype(float)

    own = boxes(count)
    asked = boxes(5000)
    asked[0] = [-np.inf, np.inf]
    overlaps = (asked[:, None, :, 0] < own[..., 1]) & (own[..., 0] < asked[:, None, :, 1])
    np.testing.assert_array_equal(BoxIndex(own).meets(asked), overlaps.all(axis=2).any(axis=1))
