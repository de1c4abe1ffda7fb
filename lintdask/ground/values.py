"""From stored numbers to clean densities: unpacking, missing values, negatives and logarithms."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from ..kernels.elementary import exp_below
from ..kernels.jit import frozen
from ..kernels.scan import scan
from ..options.records import Missing, Negative, Quantity
from ..wording import counted
from .floats import VALUE_LIMIT, rescaled


class Summary(NamedTuple):
    """What the first pass learns of a chunk. Its mass is mass × exp(shift)."""

    mass: float
    shift: float
    checksum: int
    #: How many of its values are missing, negative and infinite.
    missing: int = 0
    negative: int = 0
    infinite: int = 0
    #: The flat index in the chunk of the first value that the rules forbid, and that value.
    fault_at: int = -1
    fault: float = 0.0
    #: How many values lie outside the range that the metadata expects.
    outside: int = 0


#: `Summary` as a row of an array.
SUMMARY = np.dtype(
    list(zip(Summary._fields, ["<f8", "<f8", "<u8", "<i8", "<i8", "<i8", "<i8", "<f8", "<i8"]))
)


def working_type(stored: np.dtype) -> np.dtype:
    """Return float32 if it holds every `stored` number exactly, else float64."""
    # float32 has 24 binary digits: enough for integers of two bytes, but not of four.
    most_bytes = 4 if stored.kind == "f" else 2
    return np.dtype(np.float32 if stored.itemsize <= most_bytes else np.float64)


class ExpectedRange(NamedTuple):
    """The range in which the metadata expects the values.

    Values outside it are taken as they are, but counted and warned of.
    """

    low: float
    high: float
    #: What follows "so many values" in the warning.
    warning: str
    #: If given, what is counted is this marker, which is missing but might be meant as data.
    marker: float | None = None


@dataclass(frozen=True)
class Packing:
    """How a store encodes its values. A field that bears on them goes into `Rules.additions`."""

    #: Stored numbers that stand for a missing value.
    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    #: Whether signed integers hold unsigned ones, as NetCDF's `_Unsigned` says.
    unsigned: bool = False
    #: Whether unsigned integers hold signed ones, as `_Unsigned = "false"` says.
    signed: bool = False
    #: How far below zero packing may have moved a zero.
    zero_slack: float = 0.0
    expected: ExpectedRange | None = None
    #: Other `fills` under which a run may have recorded the same source. A marker that never
    #: occurs changes no value, and the chunks' checksums show whether one does.
    other_fills: tuple[tuple[float, ...], ...] = ()
    #: Whether the reader's mask alone says what is missing, whatever the `fills` are.
    mask_decides: bool = False

    @property
    def markers(self) -> tuple[float, ...]:
        """The `fills` that are in force."""
        return () if self.mask_decides else self.fills

    @property
    def rescales(self) -> bool:
        """Whether the values are the stored numbers with a scale or an offset applied."""
        return (self.scale, self.offset) != (1.0, 0.0)

    def stored(self, raw: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the numbers in the type that they are meant to have, and which are missing."""
        absent = np.ma.getmask(raw)  # One NumPy False, if `raw` has no mask.
        raw = np.asarray(raw)
        for fill in self.markers:
            with np.errstate(over="ignore"):
                # A fill such as 1e20 was rounded when it was stored as float32.
                stored_fill = raw.dtype.type(fill) if raw.dtype.kind == "f" else fill
                absent = absent | (raw == stored_fill)
        # Going by the type's text, such as ">i2", keeps its size and its byte order.
        if self.unsigned and raw.dtype.kind == "i":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        elif self.signed and raw.dtype.kind == "u":
            raw = raw.view(raw.dtype.str.replace("u", "i"))
        return raw, absent

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """Return native floats, with NaN for what is missing. `raw` is left as it is."""
        raw, absent = self.stored(raw)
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

    def __post_init__(self) -> None:
        # Users' options have been checked before. This is for the author of a domain.
        for value, kind in (
            (self.quantity, Quantity),
            (self.missing, Missing),
            (self.negative, Negative),
        ):
            if value not in get_args(kind):
                raise ValueError(f"a rule is {value!r}, but must be one of {get_args(kind)}.")

    @property
    def signature(self) -> np.ndarray:
        """The bytes that stand for these rules in fingerprints and in the keys of a mass index.

        Stored runs hold digests of this very text, so its wording is a format and never changes.
        """
        packing = self.packing
        text = (
            f"Rules(packing=Packing(fills={packing.fills!r}, scale={packing.scale!r}, "
            f"offset={packing.offset!r}, unsigned={packing.unsigned!r}), "
            f"quantity={self.quantity!r}, missing={self.missing!r}, negative={self.negative!r})"
        )
        return np.frombuffer(text.encode(), np.uint8)

    @property
    def additions(self) -> tuple[object, ...]:
        """What bears on a chunk's summary and is not in the `signature`. Most grids have none."""
        packing = self.packing
        found: list[object] = []
        if packing.signed:
            found.append("signed")
        if packing.mask_decides:
            found.append("mask decides")
        if packing.expected is not None:
            found += [packing.expected.low, packing.expected.high]
        return tuple(found)

    def forbids(self, values: np.ndarray) -> np.ndarray:
        """Return which decoded values are errors."""
        missing, infinite, negative = self._unusable(values)
        forbidden = infinite
        if self.missing == "error":
            forbidden = forbidden | missing
        if self.negative == "error":
            forbidden = forbidden | negative
        return forbidden

    def _unusable(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which decoded values are missing, which infinite, and which negative."""
        empty = self._empty
        missing = np.isnan(values)
        infinite = np.isinf(values) & (values != empty)  # A log-density may be -inf.
        negative = (values < empty - self.packing.zero_slack) & ~infinite
        return missing, infinite, negative

    @property
    def _empty(self) -> float:
        """The value that stands for no mass."""
        return -np.inf if self.quantity == "log-density" else 0.0

    def _count_outside(self, raw: np.ndarray, values: np.ndarray, peak: float) -> int:
        """Return how many values the metadata does not expect. `peak` is that of `scan`."""
        expected = self.packing.expected
        if expected is None:
            return 0
        if expected.marker is not None:
            return int(np.count_nonzero(raw == expected.marker))
        # A finite, positive peak shows that all values lie between 0 and it, which saves a pass.
        if expected.low <= 0 < peak <= expected.high and math.isfinite(peak):
            return 0
        with np.errstate(over="ignore"):  # The range's ends may be beyond float32.
            return int(np.count_nonzero((values < expected.low) | (values > expected.high)))

    def checked(self, raw: np.ndarray) -> tuple[np.ndarray, Summary, float]:
        """Return the `usable` values, a summary that lacks the mass, and the highest value."""
        values = self.packing.decode(raw)
        checksum, peak = scan(values)
        summary = Summary(0.0, 0.0, checksum, outside=self._count_outside(raw, values, peak))

        # The scan's peak is NaN, infinite or has a minus sign exactly when some value does.
        all_plain = math.isfinite(peak) and math.copysign(1.0, peak) > 0
        if self.quantity == "log-density" or not all_plain:
            values, summary = self._replace_unusable(values, summary)
            peak = float(values.max())
        return values, summary, peak

    def clean(self, raw: np.ndarray) -> tuple[np.ndarray, Summary]:
        """Return finite densities that are not negative, and a summary that lacks the mass.

        The densities are in units of exp(summary.shift).
        """
        values, summary, peak = self.checked(raw)
        if self.quantity == "log-density":
            shift = peak if peak > -np.inf else 0.0  # In an empty chunk, -inf - -inf would be NaN.
            values = exp_below(values, shift)
        else:
            values, shift = rescaled(values, peak, VALUE_LIMIT)
        return frozen(values), summary._replace(shift=shift)

    def _replace_unusable(self, values: np.ndarray, summary: Summary) -> tuple[np.ndarray, Summary]:
        """Return the `usable` values, and `summary` with the others' counts and the first fault."""
        missing, infinite, negative = (int(np.count_nonzero(x)) for x in self._unusable(values))
        summary = summary._replace(missing=missing, negative=negative, infinite=infinite)
        if (
            infinite
            or (missing and self.missing == "error")
            or (negative and self.negative == "error")
        ):
            at = int(self.forbids(values).argmax())
            summary = summary._replace(fault_at=at, fault=float(values.flat[at]))
        return self.usable(values), summary

    def usable(self, values: np.ndarray) -> np.ndarray:
        """Return decoded values with no mass in place of those that are missing or forbidden."""
        return np.where((values >= self._empty) & (values < np.inf), values, self._empty)

    def error_message(self, rows: np.ndarray, size: int, value: float, place: str) -> str:
        """Word the error for a forbidden `value`, given the summaries of all `size` values."""
        if math.isnan(value):
            kind = "missing"
            what = "missing"
            advice = 'Pass missing="zero" (--missing zero) to treat such values as empty.'
        elif math.isinf(value):
            kind = "infinite"
            what = f"infinite ({value})"
            advice = "Replace such values with finite ones, or with NaN to leave them empty."
        else:
            kind = "negative"
            what = f"negative ({value:.6g})"
            advice = 'Pass negative="zero" (--negative zero) to treat such values as empty.'

        present = size - int(rows["missing"].sum())
        mostly_negative = 2 * int(rows["negative"].sum()) > present
        if value == -math.inf or (value < 0 and mostly_negative):
            advice = (
                'If the values are logarithms, pass quantity="log-density" '
                f"(--quantity log-density). Otherwise, {advice[0].lower()}{advice[1:]}"
            )
            if mostly_negative:
                advice = f"Most of the values are negative. {advice}"

        others = int(rows[kind].sum()) - 1
        elsewhere = f", and at {counted(others, 'other point')}" if others else ""
        return f"{self.quantity} is {what} at {place}{elsewhere}. {advice}"
