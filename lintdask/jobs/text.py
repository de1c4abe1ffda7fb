"""From the bytes of a job file to TOML data, however an editor saved it."""

import codecs
import re
import tomllib
from typing import Any

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def decode(data: bytes, path: str) -> str:
    """Return the text, with plain line ends. An encoding is detected, but never guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # TOML starts with an ASCII character.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {encoding.upper()}. "
            "The file seems to be in a legacy code page, and which one cannot be told. Save it "
            "as UTF-8."
        ) from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def parse(text: str, path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=SpeltFloat)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = int(found[1]) if found and found[1] else len(text.rstrip().split("\n"))
        cause = str(error)[: found.start()] if found else str(error)
        # The line itself is not quoted, as it may hold a credential.
        hint = next((hint for sign, hint in _HINTS if re.search(sign, lines[number - 1])), "")
        raise InputError(
            f"{path}, line {number}: not valid TOML: {cause}. {hint}".strip()
        ) from None


def line_of(text: str, table: str, key: str | None = None) -> int:
    """Return the line on which a table, or a key in it, is set. TOML readers do not keep it."""
    current, fallback = "", 1
    for number, line in enumerate(text.split("\n"), 1):
        header = re.match(r"\s*\[+([^\]=,]+)\]", line)
        name = re.sub(r"[\s\"']", "", header[1] if header else line.partition("=")[0])
        path = name if header else f"{current}.{name}".lstrip(".")
        current = name if header else current
        if path.split(".")[:2] == [table, key]:
            return number
        if path == table:
            fallback = number
    return fallback
