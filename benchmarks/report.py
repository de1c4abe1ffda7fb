"""The results as a Markdown table and a figure."""

from collections.abc import Sequence
from pathlib import Path

from .harness import Row

HEADER = (
    "| Work | Against | Ours | Theirs | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |"
)


def _amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 1000 else f"{value:.3g} {unit}"


def line(row: Row) -> str:
    ratio = f"{row.ratio:.3g}×{' better' * row.gain}"
    target = "" if row.target is None else f"{'≥' if row.gain else '≤'} {row.target:g}×"
    cells = [
        row.work,
        row.against,
        _amount(row.ours, row.unit),
        _amount(row.theirs, row.unit),
        ratio,
        target + ("" if row.met else " **missed**"),
    ]
    return f"| {' | '.join(cells)} |"


def table(rows: Sequence[Row]) -> str:
    """Return the table, and below it the rows' side figures."""
    notes = [
        f"- {row.work}: {', '.join(f'{name} {value}' for name, value in row.notes.items())}"
        for row in rows
        if row.notes
    ]
    return "\n".join([HEADER, *map(line, rows), "", *notes, ""])


def plot(rows: Sequence[Row], path: Path) -> None:
    """Draw our time over the rival's for each timed row that has a target."""
    from matplotlib.figure import Figure

    timed = [row for row in rows if row.unit == "s" and row.target and "10×" not in row.work][::-1]
    if not timed:
        return
    figure = Figure(figsize=(9, 1.2 + 0.42 * len(timed)), layout="constrained")
    ax = figure.subplots()
    places = range(len(timed))
    ratios = [row.ours / row.theirs for row in timed]
    colours = ["#2171b5" if row.met else "#cb181d" for row in timed]
    ax.barh(places, [ratio - 1 for ratio in ratios], left=1, height=0.55, color=colours)
    limits = [1 / row.target if row.gain else row.target for row in timed]
    ax.plot(limits, places, "k|", markersize=16, label="target: at or left of this")
    ax.axvline(1, color="0.4", linewidth=0.8)
    ax.set_yticks(places, [f"{row.work}\nagainst {row.against}" for row in timed], fontsize=8)
    ax.set(xscale="log", xlabel="lintdask's time ÷ the other's")
    ax.legend(frameon=False, loc="lower left")
    figure.savefig(path, dpi=110)
