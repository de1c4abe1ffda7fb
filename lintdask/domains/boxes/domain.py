"""Loose boxes, each with its own corners."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, InputTypeError
from ...ground.digests import digest
from ...ground.layout import Layout
from ...ground.reader import Reader
from ...ground.values import Packing, Rules
from ..base import Domain, Place
from ..saved import SavedArray, SavedChunk, SavedForm
from .chunk import BoxChunk

#: The attribute that marks saved boxes, and the version of their format.
ATTRIBUTE = "lintdask_boxes"
FORMAT = 1
#: The saved arrays, in the order of the inputs, each with the name of its second dimension.
_ARRAYS = {"corners": "corner", "mins": "axis", "maxs": "axis"}
#: Below this, the difference of two coordinates is finite.
_LARGEST = 1e307


@dataclass(eq=False, repr=False)
class BoxSet(Domain):
    """The inputs are the corner values, the lower corners and the upper corners."""

    inputs: tuple[tuple[Reader, Layout], ...]
    dims: tuple[str, ...]
    rules: Rules
    #: How the lower and the upper corners are stored.
    packings: tuple[Packing, ...]

    kind = BoxChunk.kind
    cell_name = "box"

    def _first_box(self, chunk: int) -> int:
        return int(self.inputs[0][1].cuts[0][chunk])

    def _spans(self, chunk: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return (k, m, 2): the checked ends of a chunk's boxes on each axis."""
        spans = np.empty((len(self.dims), len(arrays[0]), 2))
        for end, (packing, raw) in enumerate(zip(self.packings, arrays[1:])):
            spans[..., end] = packing.decode(raw).T
        ordered = spans[..., 0] <= spans[..., 1]
        sound = ordered & (np.abs(spans) < _LARGEST).all(axis=-1)
        if not sound.all():
            box, d = np.argwhere(~sound.T)[0]
            raise InputError(
                f"box {self._first_box(chunk) + box} runs from {spans[d, box, 0]:g} to "
                f"{spans[d, box, 1]:g} on {self.dims[d]}. mins and maxs must be finite, with no "
                "min above its max."
            )
        return spans

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> BoxChunk:
        spans = self._spans(chunk, arrays)
        corners = self.stored_values(chunk, arrays)
        return BoxChunk(self.dims, self.rules, self._first_box(chunk), spans, corners)

    def geometry(self) -> np.ndarray:
        return np.full(self.count, digest("boxes", self.dims, self.rules.signature), np.uint64)

    def place(self, chunk: int, flat: int) -> Place:
        k = len(self.dims)
        box, corner = divmod(flat, 2**k)
        box += self._first_box(chunk)
        sides = ", ".join(f"{corner:0{k}b}")
        return Place((box, corner), f"box {box}, corner ({sides})")

    def require_float32(self) -> None:
        """Refuse nothing yet: boxes are known only once read, so `BoxChunk.draw` refuses."""

    def require_rounding(self) -> None:
        raise InputError(
            'counts="rounded" is for the cells of a grid, and boxes have none. Leave it out.'
        )

    def require_mask(self) -> None:
        raise InputTypeError(
            "keep cannot be Boxes. Pass a function, such as their interpolate method."
        )

    def with_constant_cells(self) -> Domain:
        raise InputError(
            'keep="valid" goes by the value of a point\'s own cell, but boxes have only corners, '
            "and some of these are missing. Leave those boxes out."
        )

    def stored_values(self, chunk: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return (m, 2^k): the corners of each box in one row."""
        return arrays[0].reshape(len(arrays[0]), -1)

    @property
    def _input_packings(self) -> tuple[Packing, ...]:
        return self.rules.packing, *self.packings

    def saved_form(self, facts: Mapping[str, Any]) -> SavedForm:
        rows = self.inputs[0][1].largest[0]
        described = {
            "format": FORMAT,
            "dims": list(self.dims),
            "chunks": rows,
            "quantity": self.rules.quantity,
            "missing": self.rules.missing,
            "negative": self.rules.negative,
            **facts,
        }
        arrays = []
        for name, (reader, _), packing in zip(_ARRAYS, self.inputs, self._input_packings):
            width = int(np.prod(reader.shape[1:]))
            array = SavedArray(
                name,
                dims=["box", _ARRAYS[name]],
                shape=(reader.shape[0], width),
                chunks=(rows, width),
                dtype=packing.decode(np.zeros(1, reader.dtype)).dtype,
                attrs={},
            )
            arrays.append(array)
        # As coordinates, the mins and maxs are not taken for other variables that could be meant.
        arrays[0] = arrays[0]._replace(attrs={ATTRIBUTE: described, "coordinates": "mins maxs"})
        return SavedForm(arrays, {})

    def saved_chunks(self, chunk: int, arrays: Sequence[np.ndarray]) -> Iterator[SavedChunk]:
        for packing, raw in zip(self._input_packings, arrays):
            yield SavedChunk((chunk, 0), packing.decode(raw).reshape(len(raw), -1))
