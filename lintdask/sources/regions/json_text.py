"""From the bytes of a GeoJSON file to its JSON values, in whatever way the text was saved."""

import gzip
import json
import re
import zlib
from contextlib import suppress
from typing import Any

from ...errors import InputError

#: In these, the second byte of a letter may look like a backslash or a quote.
_DOUBLE_BYTE = ("cp932", "gb18030", "cp950", "johab", "iso2022_jp_ext")
#: Around the values: white space, byte-order marks, the record separators of RFC 8142, and the
#: padding and end-of-file marks of old tools.
_BETWEEN = re.compile(r"[\s\ufeff\x1e\x1a\0]*")
#: Signs of another encoding, in bytes that happen to be valid: NUL, an escape, UTF-7's start.
_FOREIGN = re.compile(r"\0[^\0]|\x1b|\A\+[/A]")


def _values(text: str) -> list[Any]:
    """Return the JSON values that follow each other in a text."""
    decoder = json.JSONDecoder(strict=False)  # A name may have a raw tab or line break in it.
    values: list[Any] = []
    end = 0
    while True:
        gap = _BETWEEN.match(text, end)
        start = gap.end() if gap else end
        if start == len(text):
            return values
        value, end = decoder.raw_decode(text, start)
        values.append(value)


def _unzipped(data: bytes, label: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{label} is truncated or damaged ({error}). Fetch or write it again."
        ) from None


def _misfit(data: bytes, encoding: str) -> str | None:
    """Return what shows that some bytes are not text in an `encoding`, if anything does."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        is_cut_short = error.end == len(error.object) and "invalid" not in error.reason
        if is_cut_short:
            return None
        return f"byte {error.start:,} is 0x{error.object[error.start]:02x}"
    return f"it begins with {data[:8]!r}" if _FOREIGN.search(text) else None


def json_values(data: bytes, label: str) -> list[Any]:
    """Return the one value of a JSON file, or the many of one that has a value on each line."""
    data = _unzipped(data, label)
    encoding = json.detect_encoding(data)
    # Names in a legacy code page do no harm, as only the geometry is used.
    text = data.decode(encoding, "replace")
    try:
        return _values(text)
    except json.JSONDecodeError as error:
        fault = str(error)
    except RecursionError:
        fault = "it is nested too deeply"

    misfit = _misfit(data, encoding)
    if misfit is None:
        raise InputError(f"{label} is not valid GeoJSON: {fault}. Correct it.")
    for other in _DOUBLE_BYTE:
        with suppress(ValueError, RecursionError):
            return _values(data.decode(other))
    # If it begins like JSON, the encoding may not be all that is wrong.
    also = f" If that does not help, look here: {fault}." if text.lstrip().startswith("{") else ""
    raise InputError(
        f"{label} is in an unknown text encoding ({misfit}), so it cannot be read. Save it as "
        f"UTF-8.{also}"
    )
