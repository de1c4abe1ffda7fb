"""The errors that lintdask raises. Each gives the place, the value and the way out.

Each kind is also the built-in error that fits it, so callers can catch either.
"""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class LintdaskError(Exception):
    """Base of every error that lintdask raises on purpose."""


class InputError(LintdaskError, ValueError):
    """A value that cannot be used."""


class SeveralVariablesError(InputError):
    """A group or file in which more than one array could be meant."""


class InputTypeError(LintdaskError, TypeError):
    """An argument of the wrong kind."""


class NotFoundError(LintdaskError, FileNotFoundError):
    """A path with nothing at it."""


class TargetError(LintdaskError, FileExistsError, ValueError):
    """A target that holds something which must not be replaced."""


class MissingExtraError(LintdaskError, ImportError):
    """An optional dependency that is not installed."""


class RunError(LintdaskError, RuntimeError):
    """Work that failed although its input was sound: a lost cluster, a damaged file."""


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest of `known`, or all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional `module`, or say that `purpose` needs it and which `extra` has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which is not installed. "
            f"Run `pip install {package}`, or install lintdask with its [{extra}] extra."
        ) from error
