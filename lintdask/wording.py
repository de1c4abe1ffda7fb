"""Numbers and text as messages show them."""

import textwrap

_BINARY_PREFIXES = ("Pi", "Ti", "Gi", "Mi", "ki")


def plural(count: int, noun: str) -> str:
    """Return the form of a regular `noun` that goes with `count`."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Return, say, "1 chunk" or "1,024 chunks"."""
    return f"{count:,} {plural(count, noun)}"


def format_bytes(size: float) -> str:
    """Return, say, "1.50 GiB", as Dask's own messages and its dashboard spell it."""
    for prefix, power in zip(_BINARY_PREFIXES, (50, 40, 30, 20, 10)):
        if size >= 0.9 * 2**power:
            return f"{size / 2**power:.2f} {prefix}B"
    return f"{size} B"


def shortened(text: str) -> str:
    """Return as much of a long text, such as a WKT, as fits on a line beside its heading."""
    return text if len(text) < 72 else f"{text[:70]}…"


def wrapped(text: str, width: int = 79) -> str:
    """Return `text` with its long lines broken between words, where a terminal would cut them."""
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(line) for line in text.split("\n"))
