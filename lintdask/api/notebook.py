"""How a grid or a set of boxes looks in a notebook."""

from collections.abc import Sequence
from html import escape

from ..domains.lattice.domain import Lattice
from ..domains.placed.domain import PlacedLattice
from ..sampling.density import Density


def _table(title: str, summary: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    # Notebooks would take the text between two dollar signs for mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b><br>{escape(summary)}'
        f"</p><table><thead>{row('th', header)}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table></div>"
    )


def _ends(bounds: tuple[float, float]) -> list[str]:
    return [f"{end:.8g}" for end in bounds]


def as_html(density: Density) -> str:
    """Return a small table, without reading a value."""
    domain = density.domain
    if not isinstance(domain, Lattice):
        reader, error = domain.inputs[0][0], density.refinement.get("error")
        cells = [f"{reader.shape[0]:,}", ", ".join(domain.dims), f"{domain.count:,}"]
        summary = f"{reader.dtype} {domain.rules.quantity}"
        summary += "" if error is None else f", with an estimated error of {error:.2g}"
        return _table("lintdask.Boxes", summary, ["boxes", "axes", "chunks"], [cells])
    rows = [
        [
            axis.name,
            axis.counted_values,
            *_ends(axis.bounds),
            axis.units or "",
            ", ".join(axis.traits),
        ]
        for axis in domain.axes
    ]
    if isinstance(domain, PlacedLattice):
        for d in domain.placed:
            rows[d][-1] = "pixels"
        for c in domain.columns:
            units, note = domain.units[c].get("units", ""), f"placed by {domain.placement.kind}"
            rows.append([domain.dims[c], "", *_ends(domain.bounds[c]), units, note])
    header = ["axis", "values", "from", "to", "units", "notes"]
    return _table(f"lintdask.Grid of {domain.label}", domain.summary, header, rows)
