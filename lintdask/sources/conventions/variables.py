"""Which of the arrays in a group could be a density."""

from collections.abc import Mapping
from unicodedata import normalize

from ...errors import InputError, NotFoundError, SeveralVariablesError, suggest
from ..source import Variable
from .attributes import text_attribute


def choose_variable(variables: Mapping[str, Variable], wanted: str | None, where: str) -> str:
    """Return `wanted`, or the only variable that could be a density."""
    helpers: set[str] = set()
    for variable in variables.values():
        helpers.update(variable.dims or ())
        for name in ("bounds", "climatology", "coordinates", "grid_mapping", "cell_measures"):
            words = text_attribute(variable.attrs, name).split()
            mapping = name == "grid_mapping"
            helpers.update(word.rpartition("/")[2].removesuffix(":" * mapping) for word in words)
    plausible = sorted(
        name
        for name, variable in variables.items()
        if name.rpartition("/")[2] not in helpers
        and not name.endswith(("_bnds", "_bounds"))
        and variable.data.ndim > 0
        and variable.data.dtype.kind in "biuf"
    )
    if wanted is not None:
        if wanted not in variables:
            for name in variables:  # An accent can be stored with its letter, or after it.
                if normalize("NFC", name) == normalize("NFC", wanted):
                    return name
            listed = f" It holds {', '.join(plausible)}." if plausible else ""
            raise NotFoundError(
                f"{where} has no variable {wanted!r}.{listed} {suggest(wanted, sorted(variables))}"
            )
        return wanted
    if not plausible:
        raise InputError(f"{where} holds no array of real numbers. Check the path.")
    if len(plausible) > 1:
        raise SeveralVariablesError(
            f"{where} holds several variables: {', '.join(plausible)}. Choose one, as in "
            f'variable="{plausible[0]}" (--variable {plausible[0]}).'
        )
    return plausible[0]
