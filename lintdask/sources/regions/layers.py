"""Which of the layers in a file is meant."""

import unicodedata
from collections.abc import Sequence

from ...errors import InputError, suggest
from .features import Features, Layer


def _folded(name: str) -> str:
    """Return a name without what differs between systems: its case, and how accents are stored."""
    return unicodedata.normalize("NFC", name).casefold()


def find_layer(layers: Sequence[Layer], wanted: str) -> Layer | None:
    """Return the layer of a name. One in a zip file may be named with its folder and suffix."""
    exact = [layer for layer in layers if layer.name == wanted]
    if exact:
        return exact[0]
    spellings = {_folded(wanted), _folded(wanted).removesuffix(".shp")}
    whole = [layer for layer in layers if _folded(layer.name) in spellings]
    endings = tuple(f"/{spelling}" for spelling in spellings)
    matches = whole or [layer for layer in layers if _folded(layer.name).endswith(endings)]
    return matches[0] if len(matches) == 1 else None


def _names(layers: Sequence[Layer]) -> str:
    return ", ".join(layer.name for layer in layers)


def read_chosen(layers: Sequence[Layer], wanted: str | None, label: str) -> Features:
    """Read the layer that is named; or else the only one, or the only one with polygons."""
    if not layers:
        raise InputError(f"{label} holds no layer of geometries. Give a file with polygons.")
    if wanted is not None:
        layer = find_layer(layers, wanted)
        if layer is None:
            advice = suggest(wanted, [layer.name for layer in layers])
            raise InputError(f"{label} has no single layer named {wanted!r}. {advice}")
        return layer.read()
    if len(layers) == 1:
        return layers[0].read()

    read = ((layer, layer.read()) for layer in layers if layer.may_have_polygons)
    with_polygons = [(layer, features) for layer, features in read if features.has_polygons]
    if not with_polygons:
        raise InputError(
            f"{label} has no area: none of its layers ({_names(layers)}) holds polygons. Give a "
            "file that does."
        )
    if len(with_polygons) > 1:
        candidates = [layer for layer, _ in with_polygons]
        raise InputError(
            f"{label} has several layers with polygons: {_names(candidates)}. Name one, as in "
            f'keep="{label}:{candidates[0].name}", which also works with --keep and in a job file.'
        )
    return with_polygons[0][1]
