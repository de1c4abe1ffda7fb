"""How a domain is described to a person: in its repr, in a notebook, and by `lintdask info`."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from ..ground.layout import Layout
from ..ground.reader import Reader
from ..ground.values import Rules
from ..wording import counted

#: The lines of `lintdask info`, each with its heading.
Lines = list[tuple[str, str]]


class Overview(NamedTuple):
    """What a notebook shows."""

    title: str
    summary: str
    header: Sequence[str]
    rows: list[list[str]]


def from_to(bounds: Sequence[float], units: str | None = None, digits: int = 9) -> str:
    """Return, say, "from -90 to 90 degrees"."""
    low, high = bounds
    return f"from {low:.{digits}g} to {high:.{digits}g} {units or ''}".rstrip()


class Words:
    """Describes loose cells, of which each is a row of the values."""

    #: What a figure calls the thing that the points are compared with.
    noun: ClassVar[str] = "density"

    def __init__(
        self, kind: str, dims: Sequence[str], rules: Rules, reader: Reader, layout: Layout
    ) -> None:
        self._kind = kind
        self._dims = dims
        self._rules = rules
        self._reader = reader
        self._layout = layout

    @property
    def _title(self) -> str:
        return f"lintdask.{self._kind.capitalize()}"

    def brief(self) -> str:
        """Return the repr."""
        cells = f"{self._reader.shape[0]:,} over ({', '.join(self._dims)})"
        parts = [cells, f"in {counted(self._layout.count, 'chunk')}"]
        if self._rules.quantity == "log-density":
            parts.append("of a log-density")
        return f"<{self._title}: {', '.join(parts)}>"

    def overview(self) -> Overview:
        """Return what a notebook shows."""
        summary = f"{self._reader.dtype} {self._rules.quantity}"
        row = [f"{self._reader.shape[0]:,}", ", ".join(self._dims), f"{self._layout.count:,}"]
        return Overview(self._title, summary, [self._kind, "axes", "chunks"], [row])

    def facts(self) -> dict[str, Any]:
        """Return what `lintdask info --json` prints before any value is read."""
        return {
            "kind": self._kind,
            "source": self._reader.label,
            "dims": self._dims,
            self._kind: self._reader.shape[0],
            "quantity": self._rules.quantity,
            "missing": self._rules.missing,
            "negative": self._rules.negative,
            "chunks": self._layout.largest[0],
            "chunk_count": self._layout.count,
        }

    def lines(self, facts: Mapping[str, Any]) -> Lines:
        """Return the `facts` as text. They have `bounds` too, if the values were read."""
        kind = self._kind
        lines = [
            (kind, facts["source"]),
            ("values", f"{facts[kind]:,} {kind}, read as {facts['quantity']}"),
            ("chunks", f"{facts['chunk_count']:,} of {facts['chunks']:,} {kind}"),
        ]
        for d, name in enumerate(self._dims):
            span = from_to(facts["bounds"][d]) if "bounds" in facts else ""
            lines.append((f"axis {name}", span))
        return lines
