"""How a density looks in a notebook."""

from collections.abc import Sequence
from html import escape

from ..sampling.density import Density


def _row(tag: str, cells: Sequence[str]) -> str:
    inner = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{inner}</tr>"


def as_html(density: Density) -> str:
    """Return a small table, without reading a value."""
    title, summary, header, rows = density.domain.words().overview()
    if "error" in density.refinement:
        summary += f", with an estimated error of {density.refinement['error']:.2g}"
    body = "".join(_row("td", cells) for cells in rows)
    # Notebooks would take the text between two dollar signs for mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b><br>{escape(summary)}'
        f"</p><table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table></div>"
    )
