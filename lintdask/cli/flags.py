"""Click options made from the declarations in `options.records`."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

from ..errors import InputError
from ..options.records import CatalogueOptions, Option, Options, OutputOptions

_Record = TypeVar("_Record", bound=Options)


def _click_option(option: Option) -> Callable[[Any], Any]:
    """Return the decorator that gives a command the flag of one option."""
    flags = ["-n", "--n"] if option.name == "n" else [option.flag]
    if option.metavar:
        return click.option(
            *flags, option.name, help=option.help, metavar=option.metavar, multiple=option.repeats
        )
    # A switch that is not typed is None, like every other option, and not False.
    return click.option(*flags, option.name, help=option.help, is_flag=True, default=None)


def add(*groups: type[Options] | Option) -> Callable[[Any], Any]:
    """Give a command a flag for each option of some records, and for single options."""
    options = []
    for group in groups:
        if isinstance(group, Option):
            options.append(group)
        else:
            options.extend(group.declared().values())

    def decorate(command: Any) -> Any:
        # Click lists the option that was applied last at the top of the help.
        for option in reversed(options):
            command = _click_option(option)(command)
        return command

    return decorate


def _storage_value(option: Option, key: str, text: str) -> Any:
    """Return the value of an fsspec option: true, false or a JSON object, or else the text."""
    if text not in ("true", "false") and not text.startswith("{"):
        return text
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"the value of {option.flag} {key} is not valid JSON.") from None


def _from_pairs(option: Option, pairs: Iterable[str]) -> dict[str, Any]:
    """Collect a repeated command-line option's NAME=VALUE words. A bare NAME gets None."""
    for_storage = option.metavar == "KEY=VALUE"
    needs_value = "[=" not in option.metavar
    result: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not key or (needs_value and not equals):
            # A storage option is not quoted, as it may be a credential.
            got = "" if for_storage else f", but got {pair!r}"
            raise InputError(f"{option.flag} takes {option.metavar}{got}.")
        if key in result:
            raise InputError(f"{option.flag} names {key} twice. Give it once.")
        if not equals:
            result[key] = None
        elif for_storage:
            result[key] = _storage_value(option, key, value)
        else:
            result[key] = value
    return result


def _from_repeats(option: Option, words: tuple[str, ...]) -> object:
    """Return the one value that the words of a repeated flag make; None if there are none."""
    if "=" in option.metavar:
        return _from_pairs(option, words) or None
    return ",".join(words) or None


def take(record: type[_Record], typed: Mapping[str, object]) -> _Record:
    """Return a record of those of its options that were typed."""
    given = {}
    for name, option in record.declared().items():
        value = typed.get(name)
        if isinstance(value, tuple):  # Click gives one for a flag that repeats, typed or not.
            value = _from_repeats(option, value)
        given[name] = value
    return record.checked(given)


#: Options that some commands take without the rest of their records.
TARGET_OPTIONS = OutputOptions.declared()["target_options"]
KEEP = CatalogueOptions.declared()["keep"]

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
