"""From the bytes of a job file to TOML data, however an editor saved it."""

import codecs
import re
import tomllib
from typing import Any

from ..errors import InputError

#: Byte-order marks. UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Patterns in a line that is not valid TOML, each with its advice. The first that matches is given.
_HINTS = (
    ("[“”„‘’«»]", "It has typographic quotes: use plain ones."),
    (r'"[^"]*\\', "A backslash in double quotes starts an escape: use / or single quotes."),
    ("[\u00a0\u202f\u200b]", "It has a non-breaking or invisible space: use a plain one."),
    (r"=\s*\d+[,.' ]\d", "Write numbers like 1000000, 1_000_000, 1e6 or 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[^\s\"'\[{\d+-]", "Text needs quotes around it."),
)


class SpeltFloat(float):
    """A float that remembers its spelling, which tells 1e3 from the ambiguous 1.000."""

    text: str

    def __new__(cls, text: str) -> "SpeltFloat":
        number = super().__new__(cls, text)
        number.text = text
        return number


def _encoding_of(data: bytes) -> str:
    """Return the encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # TOML starts with an ASCII character, which in UTF-16 has one zero byte.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def decode(data: bytes, path: str) -> str:
    """Return the text, with plain line ends. An encoding is detected, but never guessed."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {encoding.upper()}. "
            "The file seems to be in a legacy code page, and which one cannot be told. Save it "
            "as UTF-8."
        ) from None
    # tomllib takes neither UTF-8's byte-order mark nor Ctrl-Z, the end-of-file mark of DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def _cause_and_line(error: tomllib.TOMLDecodeError, text: str) -> tuple[str, int]:
    """Return what tomllib found wrong in `text`, and on which line; the last, if it names none."""
    # Before Python 3.14 the error gives its place only in its message.
    message = str(error)
    last_line = len(text.rstrip().split("\n"))
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    if place is None:
        return message, last_line
    number = int(place[1]) if place[1] else last_line
    return message[: place.start()], number


def _hint_for(line: str) -> str:
    """Return advice on a line that is not valid TOML, or nothing."""
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return hint
    return ""


def parse(text: str, path: str) -> dict[str, Any]:
    """Return the data in TOML `text`, with each float as a `SpeltFloat`."""
    try:
        return tomllib.loads(text, parse_float=SpeltFloat)
    except tomllib.TOMLDecodeError as error:
        cause, number = _cause_and_line(error, text)
        # The line itself is not quoted, as it may hold a credential.
        hint = _hint_for(text.split("\n")[number - 1])
        raise InputError(
            f"{path}, line {number}: not valid TOML: {cause}. {hint}".strip()
        ) from None


def _bare(name: str) -> str:
    """Return a dotted name without its spaces and quotes."""
    return re.sub(r"[\s\"']", "", name)


def line_of(text: str, table: str, key: str | None = None) -> int:
    """Return the line on which a key is set; failing that, its table's; and failing that, 1."""
    # tomllib keeps no line numbers, so the text is searched again.
    current_table = ""
    table_line = 1
    for number, line in enumerate(text.split("\n"), 1):
        header = re.match(r"\s*\[+([^\]=,]+)\]", line)
        if header:
            current_table = _bare(header[1])
            dotted = current_table
        else:
            name = _bare(line.partition("=")[0])
            dotted = f"{current_table}.{name}".lstrip(".")
        # A key may be set in parts, as by `sel.time = …` or `[grid.sel]`.
        if dotted.split(".")[:2] == [table, key]:
            return number
        if dotted == table:
            table_line = number
    return table_line
