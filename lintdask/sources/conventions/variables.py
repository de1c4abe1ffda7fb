"""Which of the arrays in a group could be a density."""

from collections.abc import Mapping
from unicodedata import normalize

from ...errors import InputError, NotFoundError, SeveralVariablesError, suggest
from ..source import Variable
from .attributes import text_attribute


def _supporting_names(variables: Mapping[str, Variable]) -> set[str]:
    """Return the names, without their groups, of the arrays that only describe other arrays."""
    names: set[str] = set()
    for variable in variables.values():
        names.update(variable.dims or ())
        for attribute in ("bounds", "climatology", "coordinates", "grid_mapping", "cell_measures"):
            for word in text_attribute(variable.attrs, attribute).split():
                name = word.rpartition("/")[2]
                # In `crs: x y` the key is a variable, but in `area: cell_area` it is not.
                if attribute == "grid_mapping":
                    name = name.removesuffix(":")
                names.add(name)
    return names


def _possible_densities(variables: Mapping[str, Variable]) -> list[str]:
    """Return the sorted names of the arrays of real numbers that describe no other array."""
    supporting = _supporting_names(variables)
    return sorted(
        name
        for name, variable in variables.items()
        if name.rpartition("/")[2] not in supporting
        and not name.endswith(("_bnds", "_bounds"))
        and variable.data.ndim > 0
        and variable.data.dtype.kind in "biuf"
    )


def choose_variable(variables: Mapping[str, Variable], wanted: str | None, where: str) -> str:
    """Return the stored name of `wanted`, or of the only variable that could be a density."""
    plausible = _possible_densities(variables)
    if wanted is not None:
        if wanted in variables:
            return wanted
        for name in variables:  # An accent can be stored with its letter, or after it.
            if normalize("NFC", name) == normalize("NFC", wanted):
                return name
        listed = f" It holds {', '.join(plausible)}." if plausible else ""
        raise NotFoundError(
            f"{where} has no variable {wanted!r}.{listed} {suggest(wanted, sorted(variables))}"
        )
    if not plausible:
        raise InputError(f"{where} holds no array of real numbers. Check the path.")
    if len(plausible) > 1:
        raise SeveralVariablesError(
            f"{where} holds several variables: {', '.join(plausible)}. Choose one, as in "
            f'variable="{plausible[0]}" (--variable {plausible[0]}).'
        )
    return plausible[0]
