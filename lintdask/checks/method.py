"""What is known of how some points were drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..fields.masks import Keep


@dataclass(frozen=True)
class Method:
    """How some points were drawn, as far as that changes what they should look like."""

    #: What thinned the points of each density, if that is known.
    keep: Sequence[Keep] = ()
    #: What thinned them, in words, if it cannot be had.
    unknown_keep: str | None = None
    rounded: bool = False


ORDINARY = Method()
