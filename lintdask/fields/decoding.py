"""From the stored numbers of a chunk to those that are interpolated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..domains.base import Domain
from ..ground.values import Rules, working_type
from ..kernels.scan import checksum_bytes, scan

#: - "values": as they are, with NaN or a marker for what is missing.
#: - "mask": with 0 for what is missing.
#: - "density": as the density that points are drawn from.
#: - "valid": 1 where a value is there, and 0 where it is missing.
Meaning = Literal["values", "mask", "density", "valid"]


class Decoded(NamedTuple):
    """One chunk of a field."""

    #: In the form that the domain's lookup reads.
    values: Any
    #: Of real numbers, it is the checksum that the masses have.
    checksum: int
    #: Of labels: whether some are missing, and whether some that are not equal the marker.
    marked: bool = False
    clashing: bool = False


def _stored_type(domain: Domain) -> np.dtype:
    reader, _ = domain.inputs[0]
    return reader.dtype


def _label_type(domain: Domain) -> np.dtype | None:
    """Return the type of a grid's values if they are *labels*: whole numbers at every point."""
    packing = domain.rules.packing
    stored = _stored_type(domain)
    if not domain.constant or packing.rescales or stored.kind not in "biu":
        return None
    example, _ = packing.stored(np.zeros(1, stored))
    return example.dtype.newbyteorder("=")


def _own_marker(domain: Domain) -> int | None:
    """Return the first of a grid's fill values that its labels can hold."""
    packing = domain.rules.packing
    stored = _stored_type(domain)
    if stored.kind == "b":
        return None
    for fill in packing.fills:
        if np.iinfo(stored).min <= fill <= np.iinfo(stored).max and fill == int(fill):
            marker, _ = packing.stored(np.array([int(fill)], stored))
            return int(marker[0])
    return None


def _marker(domains: Sequence[Domain], dtype: np.dtype) -> int:
    """Return the label that stands for a missing one."""
    if dtype.kind == "b":
        return False
    for domain in domains:
        own = _own_marker(domain)
        if own is not None:
            return own
    return np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max


def _fits_float32(domain: Domain, single: bool) -> bool:
    """Return whether float32 loses nothing of a grid's values at points that may be `single`."""
    if working_type(_stored_type(domain)).itemsize > 4 or domain.rules.packing.rescales:
        return False
    return single or domain.constant


@dataclass(frozen=True)
class Decoder:
    """One way of reading a domain's values."""

    meaning: Meaning
    #: The type of the values at points, and the one among them that stands for a missing value.
    dtype: str = "float64"
    missing: Any = 0.0

    @classmethod
    def of_values(cls, domains: Sequence[Domain], single: bool = False) -> "Decoder":
        """Return the decoder that serves all of some grids. `single` points allow float32."""
        label_types = [_label_type(domain) for domain in domains]
        if all(each is not None for each in label_types):
            common = np.result_type(*label_types)
            if common.kind != "f":  # No whole type holds both int64 and uint64.
                return cls("values", common.name, _marker(domains, common))
        narrow = all(_fits_float32(domain, single) for domain in domains)
        return cls("values", "float32" if narrow else "float64", math.nan)

    @property
    def has_marker(self) -> bool:
        """Whether a whole number stands for a missing value."""
        return self.meaning == "values" and np.dtype(self.dtype).kind in "iu"

    def widened(self) -> "Decoder | None":
        """Return one whose marker no label can equal; None if there is no wider type."""
        wider = np.dtype(f"i{min(2 * np.dtype(self.dtype).itemsize, 8)}")
        found = Decoder("values", wider.name, np.iinfo(wider).min)
        return found if np.can_cast(self.dtype, wider) and found != self else None

    def decode(self, domain: Domain, chunk: int, arrays: Sequence[np.ndarray]) -> Decoded:
        """Return a chunk, given its part of each of the domain's inputs."""
        raw = domain.stored_values(chunk, arrays)
        if np.dtype(self.dtype).kind == "f":
            found = self._real_numbers(domain.rules, raw)
        else:
            found = self._labels(domain.rules, raw)
        values = found.values
        if self.meaning == "density":
            values = domain.as_density(chunk, values)
        searchable, checksum = domain.searchable(chunk, arrays, values, found.checksum)
        return found._replace(values=searchable, checksum=checksum)

    def _labels(self, rules: Rules, raw: np.ndarray) -> Decoded:
        stored, absent = rules.packing.stored(raw)
        values = np.ascontiguousarray(stored, self.dtype)
        marked = bool(absent.any())
        clashing = self.has_marker and bool(((values == self.missing) & ~absent).any())
        if marked:
            values = np.where(absent, np.array(self.missing, self.dtype), values)
        return Decoded(values, checksum_bytes(values), marked, clashing)

    def _real_numbers(self, rules: Rules, raw: np.ndarray) -> Decoded:
        values = rules.packing.decode(raw)
        checksum, peak = scan(values)
        # The scan's peak is NaN, infinite or has a minus sign exactly when some value does.
        all_plain = math.isfinite(peak) and math.copysign(1.0, peak) > 0
        if self.meaning == "valid":
            values = (~np.isnan(values)).astype(np.float32)
        elif self.meaning == "mask" and not all_plain:
            values = np.where(np.isnan(values), 0, values)
        elif self.meaning == "density" and not all_plain:
            values = rules.usable(values)
        return Decoded(values, checksum)
