"""What a grid serves as in a draw, and how advice on its options is then to be followed."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..errors import LintdaskError
from ..options.records import GridOptions

_OPTIONS = "|".join(name for name in GridOptions.declared() if name != "index")
#: A grid option's flag in a message, with any value.
_FLAG = re.compile(rf"--({_OPTIONS})\b(?: ([^()]+?)(?=\)|\.$|\. |, |$))?")
#: A grid option that a message advises, other than by its flag.
_ADVISED = re.compile(rf"\b(?:[Pp]ass|with|[Uu]se|as in) ({_OPTIONS})\b")


class Role(NamedTuple):
    """That of a field, or of the mask."""

    #: The name of the field's column; None for the mask.
    column: str | None = None

    def __str__(self) -> str:
        return "keep" if self.column is None else f"the field {self.column}"

    def _flag(self, option: str, value: str | None) -> str:
        if self.column is None:
            return "--keep-option " + _quoted(f"{option}={value or '...'}")
        return "--field-option " + _quoted(f"{self.column}.{option}={value or '...'}")

    def advised(self, text: str) -> str:
        """Return a message whose advice on a grid's options gives them to this one."""
        found = _ADVISED.search(text) or _FLAG.search(text)
        if found is None:
            return text
        table = f'{{"source": ..., "{found[1]}": ...}}'
        python = f"keep={table}" if self.column is None else f'fields={{"{self.column}": {table}}}'
        ways = f"{python} in Python, the same table in a job file"
        if not _FLAG.search(text):
            ways += f", or {self._flag(found[1], None)}"
        text = _FLAG.sub(lambda flag: self._flag(flag[1], flag[2]), text)
        return f"{text} That option is for {self}, not for the grid: {ways}."

    @contextmanager
    def opening(self) -> Iterator[None]:
        """Make the errors within say what they are about, and give advice that works."""
        try:
            yield
        except LintdaskError as error:
            text = str(error) if str(error).startswith(str(self)) else f"for {self}, {error}"
            raise type(error)(self.advised(text)) from error.__cause__


def _quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w.=:,-]+", word) else shlex.quote(word)


KEEP = Role()
