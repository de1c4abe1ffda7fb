"""The masses of a density times its mask, where that product is another grid.

One pass reads both. The density's own masses are worked out only for what needs them.
"""

import numpy as np

from ..domains.changes import same_stamps, stamps
from ..domains.product.domain import Product
from ..domains.product.factor import OutOfRangeError
from ..domains.summaries import Masses
from ..fields.masks import Multiplier
from .density import Density, forgotten
from .masses import compute_masses


def _are_at_hand(part: Density, index: object) -> bool:
    """Return whether a density's own masses can be had without reading its unchanged chunks."""
    if index is not None or part.index is not None:
        return True
    return part.last_masses is not None and stamps(part.last_masses.listings) is not None


def _earlier(part: Density, product: Product) -> Masses | None:
    """Return the last masses of this very product, or else any that prevent a second report."""
    last: Masses | None = part.prepared.get("product")
    if last is not None and product.factor.indexable:
        same_mask = last.domain.inputs[1][0].identity == product.factor.identity
        if same_mask and np.array_equal(last.domain.geometry(), product.geometry()):
            return last
    return forgotten(product) if part.is_reported else None


def product_masses(part: Density, multiplier: Multiplier, index: object) -> Masses:
    """Return the masses of the product. A mass index holds them beside the density's own."""
    is_vetted = _are_at_hand(part, index)
    if is_vetted:
        part.masses(index)  # That reports its faults, so masked chunks need not be read for them.
    product = multiplier.readable(skips_masked=is_vetted)
    is_stored = product.factor.indexable
    own_index = (part.open_index(index) or part.index) if is_stored else None
    try:
        masses = compute_masses(product, _earlier(part, product), own_index, to_draw=True)
    except OutOfRangeError:
        multiplier.require_in_range()  # That finds the first such value, and says where it is.
        raise
    part.is_reported = True
    if is_stored:  # Otherwise they would hold on to the user's array.
        part.prepared["product"] = masses
    return masses


def own_masses(part: Density, product: Masses, index: object) -> Masses:
    """Return the masses of a density alone, as it was when those of its `product` were computed."""
    last = part.last_masses
    # Asking again would read nothing, but would hide how many chunks had to be read for them.
    if last is not None and same_stamps(stamps(last.listings), stamps(product.listings[:1])):
        return last
    return part.masses(index)
