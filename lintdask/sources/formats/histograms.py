"""Histograms of the UHI protocol: boost-histogram, hist and uproot."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...options.records import GridOptions
from ..source import Neighbours, Source, Variable
from .numpy_arrays import MemoryReader, type_name


def is_histogram(thing: object) -> bool:
    """Return whether an object has what the UHI protocol asks of a histogram."""
    # Asking the object itself would run its properties.
    return all(
        hasattr(type(thing), name) or name in getattr(thing, "__dict__", ())
        for name in ("axes", "kind", "values", "variances")
    )


def _name(axis: Any, d: int, taken: Collection[str]) -> str:
    """Return the name of axis `d`: its own if that is not `taken`, or else dim_d."""
    name = getattr(axis, "name", None)
    return name if isinstance(name, str) and name and name not in taken else f"dim_{d}"


def _variables(name: str, axis: Any) -> dict[str, Variable]:
    """Return an axis's coordinates and their bounds, or its labels if its bins are categories."""
    bins = list(axis)
    if not axis.traits.discrete:
        spans = np.array([tuple(each) for each in bins], np.float64)
    elif "Category" not in type(axis).__name__ and all(type(each) is int for each in bins):
        # The bin of the integer i reaches from i to i + 1.
        spans = np.add.outer(np.array(bins, np.float64), [0, 1])
    else:
        labels = np.array([str(each) for each in bins])
        return {name: Variable((name,), {}, labels)}
    bounds_name = f"{name} edges"
    attrs = {"bounds": bounds_name}
    if axis.traits.circular:
        attrs["modulo"] = repr(float(np.ptp(spans)))
    return {
        name: Variable((name,), attrs, spans.mean(axis=1)),
        bounds_name: Variable((name, "ends"), {}, spans),
    }


def open_histogram(histogram: Any, variable: str | None) -> Source:
    """Open the bins as counts. Those for underflow and overflow have no place, and are left out."""
    names: list[str] = []
    neighbours: dict[str, Variable] = {}
    for d, axis in enumerate(histogram.axes):
        name = _name(axis, d, names)
        names.append(name)
        neighbours |= _variables(name, axis)
    reader = MemoryReader(np.asarray(histogram.values()))
    reader.label = f"a {type_name(histogram)}"
    holds_counts = histogram.kind == "COUNT"  # The other kind holds means, which do not add up.
    return Source(
        reader,
        Variable(tuple(names), {}, reader),
        Neighbours.of(neighbours),
        defaults=GridOptions(quantity="mass" if holds_counts else None, interpolation="constant"),
        own_axes=True,
    )
