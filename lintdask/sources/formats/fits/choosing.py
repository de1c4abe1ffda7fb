"""Which image or column of a FITS file is meant."""

from typing import Any, NamedTuple

from ....errors import InputError, NotFoundError, SeveralVariablesError, suggest
from .lines import companions
from .maps import is_map, value_columns


class Candidate(NamedTuple):
    """An image, or a column of a HEALPix map, that could be the density."""

    #: The number of its HDU.
    number: int
    #: None for an image.
    column: str | None


def _is_image(hdu: Any) -> bool:
    # Random groups are the visibilities of an interferometer, although astropy calls them one.
    return bool(hdu.is_image and hdu.shape) and not hasattr(hdu, "parnames")


def _candidates(hdus: Any) -> list[Candidate]:
    """Return every image, and every map's columns of values, in the order of the file."""
    found = []
    for number, hdu in enumerate(hdus):
        if is_map(hdu):
            found += [Candidate(number, column) for column in value_columns(hdu)]
        elif _is_image(hdu):
            found.append(Candidate(number, None))
    return found


def _without_axes(hdus: Any, found: list[Candidate]) -> list[Candidate]:
    """Leave out the images that only hold another's coordinates or distortions."""
    serving = {id(other) for each in found for other, _ in companions(hdus, hdus[each.number])}
    serving |= {id(hdu) for hdu in hdus if hdu.name in ("WCSDVARR", "D2IMARR")}
    return [each for each in found if id(hdus[each.number]) not in serving] or found


def _spellings(hdus: Any, candidate: Candidate) -> set[str]:
    """Return, in upper case, every `variable` that means a candidate."""
    number, column = candidate
    hdu = hdus[number]
    of_hdu = [str(number), hdu.name, f"{hdu.name},{hdu.ver}"]
    of_column = [column or "", *(f"{name}/{column}" for name in of_hdu)]
    return {text.upper() for text in of_hdu + of_column}


def choose(hdus: Any, variable: str | None, where: str) -> Candidate:
    """Return the image or the map's column that `variable` means."""
    found = _candidates(hdus)
    if not found:
        raise InputError(
            f"{where} holds no image and no HEALPix map with values, or is truncated before them."
        )

    if variable is None:
        meant = found if found[0].number == 0 else _without_axes(hdus, found)
    else:
        meant = [each for each in found if variable.upper() in _spellings(hdus, each)]
    if not meant:
        names = dict.fromkeys(column or hdus[i].name or str(i) for i, column in found)
        raise NotFoundError(
            f"{where} has no HDU or column {variable!r}. {suggest(variable, names)}"
        )

    # By custom, the primary image is the file's, and the first column a map's.
    first = meant[0]
    primary_by_default = variable is None and first.number == 0
    numbers = dict.fromkeys(each.number for each in meant)
    if len(numbers) > 1 and not primary_by_default:
        listed = ", ".join(f"{number} ({hdus[number].name})" for number in numbers)
        raise SeveralVariablesError(
            f"{where} holds several HDUs: {listed}. Choose one, as in variable={first.number} "
            f"(--variable {first.number})."
        )
    return first
