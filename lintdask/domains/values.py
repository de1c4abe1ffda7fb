"""From stored numbers to clean densities: unpacking, missing values, negatives and logarithms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.elementary import exp_below
from ..kernels.jit import frozen
from ..kernels.scan import scan
from ..options.records import Missing, Negative, Quantity
from .axis import rescaled


class Summary(NamedTuple):
    """What the first pass learns of a chunk. Its mass is mass × exp(shift)."""

    mass: float
    shift: float
    checksum: int
    missing: int = 0
    negative: int = 0
    infinite: int = 0
    #: The flat index in the chunk of the first value that the rules forbid, and that value.
    fault_at: int = -1
    fault: float = 0.0


#: `Summary` as a row of an array. The mass index stores such rows, so this is a stored format.
SUMMARY = np.dtype(
    list(zip(Summary._fields, ["<f8", "<f8", "<u8", "<i8", "<i8", "<i8", "<i8", "<f8"]))
)


def working_type(stored: np.dtype) -> np.dtype:
    """Return float32 if it holds every `stored` number exactly, else float64."""
    narrow = stored.itemsize <= (4 if stored.kind == "f" else 2)
    return np.dtype(np.float32 if narrow else np.float64)


@dataclass(frozen=True)
class Packing:
    """How a store encodes its values."""

    #: Stored numbers that stand for a missing value.
    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    #: Whether signed integers hold unsigned ones, as NetCDF's `_Unsigned` says.
    unsigned: bool = False

    @property
    def rescales(self) -> bool:
        return (self.scale, self.offset) != (1.0, 0.0)

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Return native floats, with NaN for what is missing. `raw` is left as it is."""
        absent = np.ma.getmask(raw)
        raw = np.asarray(raw)
        for fill in self.fills:
            with np.errstate(over="ignore"):
                absent = absent | (raw == (raw.dtype.type(fill) if raw.dtype.kind == "f" else fill))
        if self.unsigned and raw.dtype.kind == "i":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        values = np.ascontiguousarray(raw, working_type(raw.dtype))
        if self.rescales:
            values = values.astype(np.float64) * self.scale + self.offset
        return np.where(absent, np.nan, values) if absent.any() else values


@dataclass(frozen=True)
class Rules:
    """What the values mean, and which are errors."""

    packing: Packing = Packing()
    quantity: Quantity = "density"
    missing: Missing = "zero"
    negative: Negative = "error"

    def clean(self, raw: np.ndarray) -> tuple[np.ndarray, Summary]:
        """Return finite densities that are not negative, and a summary that lacks the mass."""
        values = self.packing.decode(raw)
        checksum, peak = scan(values)
        summary = Summary(0.0, 0.0, checksum)
        logarithm = self.quantity == "log-density"
        if logarithm or not math.isfinite(peak) or math.copysign(1.0, peak) < 0:
            values, summary = self._replace_unusable(values, summary, -np.inf if logarithm else 0.0)
            peak = float(values.max())
        if logarithm:
            shift = peak if peak > -np.inf else 0.0
            values = exp_below(values, shift)
        else:
            values, shift = rescaled(values, peak, 200)
        return frozen(values), summary._replace(shift=shift)

    def _replace_unusable(
        self, values: np.ndarray, summary: Summary, empty: float
    ) -> tuple[np.ndarray, Summary]:
        missing = np.isnan(values)
        infinite = np.isinf(values) & (values != empty)
        negative = (values < empty) & ~infinite
        forbidden = infinite
        if self.missing == "error":
            forbidden = forbidden | missing
        if self.negative == "error":
            forbidden = forbidden | negative
        summary = summary._replace(
            missing=int(np.count_nonzero(missing)),
            negative=int(np.count_nonzero(negative)),
            infinite=int(np.count_nonzero(infinite)),
        )
        if forbidden.any():
            at = int(forbidden.argmax())
            summary = summary._replace(fault_at=at, fault=float(values.flat[at]))
        return np.where(missing | infinite | negative, empty, values), summary

    def error_message(self, rows: np.ndarray, value: float, place: str) -> str:
        """Word the error for a forbidden `value`, given the summaries of all chunks."""
        if math.isnan(value):
            kind, what = "missing", "missing"
            advice = 'Pass missing="zero" (--missing zero) to treat such values as empty.'
        elif math.isinf(value):
            kind, what = "infinite", f"infinite ({value})"
            advice = "Replace such values with finite ones, or with NaN to leave them empty."
        else:
            kind, what = "negative", f"negative ({value:.6g})"
            advice = 'Pass negative="zero" (--negative zero) to treat such values as empty.'
        others = int(rows[kind].sum()) - 1
        more = f", and at {others:,} other point{'s' * (others != 1)}" if others else ""
        return f"{self.quantity} is {what} at {place}{more}. {advice}"
