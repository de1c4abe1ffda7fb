"""From the stored numbers of a chunk to those that are interpolated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..domains.base import Domain
from ..domains.boxes.domain import BoxSet
from ..domains.boxes.tree import BoxTree
from ..domains.lattice.domain import Lattice
from ..ground.layout import region_shape
from ..ground.values import working_type
from ..kernels.scan import checksum_bytes, scan

#: As they are; with 0 for what is missing; as the density that is drawn from; 1 where not missing.
Meaning = Literal["values", "mask", "density", "valid"]


class Decoded(NamedTuple):
    values: Any
    #: For real numbers, the one that the masses have.
    checksum: int
    #: Of whole numbers: whether some are missing, and whether some that are not equal the marker.
    marked: bool = False
    clashing: bool = False


def label_type(domain: Domain) -> np.dtype | None:
    """Return the type of a grid's values if they stay whole numbers or booleans at any point."""
    packing, stored = domain.rules.packing, domain.inputs[0][0].dtype
    constant = isinstance(domain, Lattice) and domain.axes[0].constant
    if not constant or packing.rescales or stored.kind not in "biu":
        return None
    return packing.stored(np.zeros(1, stored))[0].dtype.newbyteorder("=")


def _own_marker(domain: Domain) -> int | None:
    packing, stored = domain.rules.packing, domain.inputs[0][0].dtype
    for fill in packing.fills if stored.kind != "b" else ():
        if np.iinfo(stored).min <= fill <= np.iinfo(stored).max and fill == int(fill):
            return int(packing.stored(np.array([int(fill)], stored))[0][0])
    return None


@dataclass(frozen=True)
class Decoder:
    meaning: Meaning
    #: The type of the values at points, and the one among them that stands for a missing value.
    dtype: str = "float64"
    missing: Any = 0.0

    @classmethod
    def of_values(cls, domains: Sequence[Domain], single: bool = False) -> "Decoder":
        """Return the decoder that serves all of some grids. `single` points allow float32."""
        labels = [label_type(domain) for domain in domains]
        if (
            all(each is not None for each in labels)
            and (kind := np.result_type(*labels)).kind != "f"
        ):
            if kind.kind == "b":
                return cls("values", "bool", False)
            spare = np.iinfo(kind).min if kind.kind == "i" else np.iinfo(kind).max
            markers = (_own_marker(domain) for domain in domains)
            return cls("values", kind.name, next((m for m in markers if m is not None), spare))
        narrow = all(
            working_type(domain.inputs[0][0].dtype).itemsize == 4
            and not domain.rules.packing.rescales
            and (single or (isinstance(domain, Lattice) and domain.axes[0].constant))
            for domain in domains
        )
        return cls("values", "float32" if narrow else "float64", math.nan)

    @property
    def of_labels(self) -> bool:
        return np.dtype(self.dtype).kind != "f"

    def widened(self) -> "Decoder":
        """Return one whose marker no label can equal, as far as there is a wider type."""
        kind = np.dtype(f"i{min(2 * np.dtype(self.dtype).itemsize, 8)}")
        fits = np.can_cast(self.dtype, kind)
        return Decoder("values", kind.name, np.iinfo(kind).min) if fits else self

    def decode(self, domain: Domain, chunk: int, arrays: Sequence[np.ndarray]) -> Decoded:
        if isinstance(domain, BoxSet):
            loaded = domain.prepare(chunk, arrays)
            corners = self._real(domain, arrays[0].reshape(len(arrays[0]), -1)).values
            return Decoded(BoxTree(loaded.spans, corners), loaded.summary.checksum)
        assert isinstance(domain, Lattice)
        raw = arrays[0].reshape(region_shape(domain.region(chunk)))
        if self.of_labels:
            return self._labels(domain, raw)
        found = self._real(domain, raw)
        if self.meaning == "density" and domain.axes[0].counted:
            return found._replace(values=_per_size(domain, chunk, found.values))
        if self.meaning == "density" and np.any((weights := domain.weights(chunk)) != 1):
            values = found.values.astype(np.float64)
            with np.errstate(divide="ignore"):
                logarithmic = domain.rules.quantity == "log-density"
                return found._replace(
                    values=values + np.log(weights) if logarithmic else values * weights
                )
        return found

    def _labels(self, lattice: Lattice, raw: np.ndarray) -> Decoded:
        stored, absent = lattice.rules.packing.stored(raw)
        values, marked = np.ascontiguousarray(stored, self.dtype), bool(absent.any())
        clashing = self.dtype != "bool" and bool(((values == self.missing) & ~absent).any())
        if marked:
            values = np.where(absent, np.array(self.missing, self.dtype), values)
        return Decoded(values, checksum_bytes(values), marked, clashing)

    def _real(self, domain: Domain, raw: np.ndarray) -> Decoded:
        values = domain.rules.packing.decode(raw)
        checksum, peak = scan(values)
        plain = math.isfinite(peak) and math.copysign(1.0, peak) > 0
        if self.meaning == "valid":
            values = (values == values).astype(np.float32)
        elif self.meaning == "mask" and not plain:
            values = np.where(values == values, values, 0)
        elif self.meaning == "density" and not plain:
            values = domain.rules.usable(values)
        return Decoded(values, checksum)


def _per_size(lattice: Lattice, chunk: int, amounts: np.ndarray) -> np.ndarray:
    values = amounts.astype(np.float64)
    for d, (axis, span) in enumerate(zip(lattice.axes, lattice.region(chunk))):
        window = replace(axis, counted=False).window(span.start, span.stop)
        sizes = np.where(window.widths > 0, window.widths * math.exp(window.log_unit), np.inf)
        values /= sizes.reshape(-1, *[1] * (values.ndim - 1 - d))
    return values
