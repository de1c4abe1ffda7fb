"""Which of the metadata that is not applied bears on the grid that was made."""

from collections.abc import Iterable, Iterator, Mapping

from ...domains.lattice.domain import Lattice
from ...options.records import GridOptions
from ...progress import log
from ..description import Caveat


def relevant(
    caveats: Iterable[Caveat],
    lattice: Lattice,
    given: GridOptions,
    answered: Mapping[str, set[int]],
    by_sel: set[int],
) -> Iterator[str]:
    """Yield the texts of the caveats that matter to `lattice`, and that no option answers.

    An option that goes by axis answers only for the stored axes that `answered` lists under its
    name. `by_sel` are the stored axes that `sel` names.
    """
    for_whole_grid = given.given().keys() - answered.keys()
    for caveat in caveats:
        if for_whole_grid.intersection(caveat.unless):
            continue
        axes = set(lattice.kept)
        if caveat.bears_on_sel:
            axes |= by_sel
        if caveat.axes:
            axes &= set(caveat.axes)
        for option in caveat.unless:
            axes -= answered.get(option, set())
        # A placement answers what is said of its axes, but not what is said of the whole source.
        if not caveat.axes:
            axes |= set(lattice.pixel_axes)
        # The test comes last, as it may read other arrays.
        if axes and (caveat.test is None or caveat.test(lattice)):
            yield caveat.text


def warn(texts: Iterable[str]) -> None:
    """Log each distinct text once, in order."""
    for text in dict.fromkeys(texts):
        log.warning("%s", text)
