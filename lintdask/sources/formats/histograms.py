"""Histograms of the UHI protocol: boost-histogram, hist and uproot."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ...options.records import GridOptions
from ..source import Neighbours, Source, Variable
from .numpy_arrays import MemoryReader, type_name


def is_histogram(thing: object) -> bool:
    return all(
        hasattr(type(thing), name) or name in getattr(thing, "__dict__", ())
        for name in ("axes", "kind", "values", "variances")
    )


def _name(axis: Any, d: int, taken: Collection[str]) -> str:
    name = getattr(axis, "name", None)
    return name if isinstance(name, str) and name and name not in taken else f"dim_{d}"


def _variables(name: str, axis: Any) -> dict[str, Variable]:
    bins = list(axis)
    if not axis.traits.discrete:
        spans = np.array([tuple(each) for each in bins], np.float64)
    elif "Category" not in type(axis).__name__ and all(type(each) is int for each in bins):
        spans = np.add.outer(np.array(bins, np.float64), [0, 1])
    else:
        return {name: Variable((name,), {}, np.array(list(map(str, bins))))}
    attrs = {"bounds": f"{name} edges"}
    if axis.traits.circular:
        attrs["modulo"] = repr(float(np.ptp(spans)))
    return {
        name: Variable((name,), attrs, spans.mean(axis=1)),
        attrs["bounds"]: Variable((name, "ends"), {}, spans),
    }


def open_histogram(histogram: Any, variable: str | None) -> Source:
    """Open the bins as counts. Those for underflow and overflow have no place, and are left out."""
    names: list[str] = []
    neighbours: dict[str, Variable] = {}
    for d, axis in enumerate(histogram.axes):
        names.append(_name(axis, d, names))
        neighbours |= _variables(names[-1], axis)
    reader = MemoryReader(np.asarray(histogram.values()))
    reader.label = f"a {type_name(histogram)}"
    counts = histogram.kind == "COUNT"
    return Source(
        reader,
        Variable(tuple(names), {}, reader),
        Neighbours.of(neighbours),
        defaults=GridOptions(quantity="mass" if counts else None, interpolation="constant"),
        own_axes=True,
    )
