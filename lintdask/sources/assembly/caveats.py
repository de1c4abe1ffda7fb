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
    """Yield the warnings that hold. Options that go by axis have `answered` for only some axes."""
    for caveat in caveats:
        if any(name in given.given() for name in caveat.unless if name not in answered):
            continue
        used = {*lattice.kept, *(by_sel if caveat.bears_on_sel else ())}
        settled = {d for name in caveat.unless for d in answered.get(name, ())}
        if (used & set(caveat.axes or used)) - settled and (
            not caveat.test or caveat.test(lattice)
        ):
            yield caveat.text


def warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        log.warning("%s", text)
