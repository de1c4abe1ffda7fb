"""Click options made from the declarations in `options.records`."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

from ..errors import InputError, suggest
from ..options.convert import anything, typed_variable
from ..options.records import (
    CatalogueOptions,
    GridOptions,
    Option,
    Options,
    OutputOptions,
    means_valid,
)

_Record = TypeVar("_Record", bound=Options)

_FIELD_OPTION = Option(
    "field_option",
    anything,
    "NAME.OPTION=VALUE",
    "A grid option for one field, such as share.isel=band=0.",
)
_KEEP_OPTION = Option(
    "keep_option", anything, "OPTION=VALUE", "A grid option for --keep, such as variable=land."
)
#: The flags that come along with an option, to give what Python and job files give in a table.
_TABLE_FLAGS = {"fields": _FIELD_OPTION, "keep": _KEEP_OPTION}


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
            if option.name in _TABLE_FLAGS:
                command = _click_option(_TABLE_FLAGS[option.name])(command)
            command = _click_option(option)(command)
        return command

    return decorate


def _storage_value(flag: str, key: str, text: str) -> Any:
    """Return the value of an fsspec option: true, false or a JSON object, or else the text."""
    if text not in ("true", "false") and not text.startswith("{"):
        return text
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"the value of {flag} {key} is not valid JSON.") from None


def _split(pair: str) -> tuple[str, str | None]:
    """Return the two sides of the first =, without the spaces around it. None is for no =."""
    key, equals, value = pair.partition("=")
    # The end of the value stays as it is, since a credential may end in anything.
    return key.strip(), value.lstrip() if equals else None


def _from_pairs(option: Option, flag: str, pairs: Iterable[str]) -> dict[str, Any]:
    """Collect a repeated command-line option's NAME=VALUE words. A bare NAME gets None."""
    for_storage = option.metavar == "KEY=VALUE"
    needs_value = "[=" not in option.metavar
    result: dict[str, Any] = {}
    for pair in pairs:
        key, value = _split(pair)
        if not key or (needs_value and value is None):
            # A storage option is not quoted, as it may be a credential.
            got = "" if for_storage else f", but got {pair!r}"
            raise InputError(f"{flag} takes {option.metavar}{got}.")
        if key in result:
            raise InputError(f"{flag} names {key} twice. Give it once.")
        if value is None:
            result[key] = None
        elif for_storage:
            result[key] = _storage_value(flag, key, value)
        else:
            result[key] = value.rstrip()
    return result


def _from_repeats(option: Option, flag: str, words: Iterable[str]) -> object:
    """Return the one value that the words of a repeated flag make; None if there are none."""
    if "=" in option.metavar:
        return _from_pairs(option, flag, words) or None
    return ",".join(words) or None


def _table(prefix: str, entries: Iterable[tuple[str, str]]) -> dict[str, object]:
    """Return the grid options of a field or a mask, from the OPTION and the VALUE of each flag.

    `prefix` is what was typed before OPTION, for messages.
    """
    words: dict[str, list[str]] = {}
    for name, value in entries:
        words.setdefault(name.strip().lower().replace("-", "_"), []).append(value)
    table = {}
    for name, values in words.items():
        option = GridOptions.declared().get(name)
        if option is not None and option.repeats:
            table[name] = _from_repeats(option, prefix + name, values)
        elif option is None and name != "layer":
            known = [*GridOptions.declared(), "layer"]
            raise InputError(f"{prefix}{name} is no grid option. {suggest(name, known)}")
        elif len(values) > 1:
            raise InputError(f"{prefix}{name} is given twice. Give it once.")
        elif name in ("variable", "layer"):
            table[name] = typed_variable(values[0].rstrip())
        else:
            table[name] = values[0].rstrip()
    return table


def _fields_with_options(fields: dict[str, Any], words: Iterable[str]) -> dict[str, Any]:
    """Return the `fields`, with a table for each that the words of --field-option name."""
    flag = _FIELD_OPTION.flag
    entries: dict[str, list[tuple[str, str]]] = {}
    for word in words:
        key, value = _split(word)
        name, _, option = key.rpartition(".")  # A field's name may hold dots, but no option's does.
        name = name.strip()
        if not name or value is None:
            # The word is not quoted, as it may hold a credential.
            raise InputError(f"{flag} takes {_FIELD_OPTION.metavar}, as in share.isel=band=0.")
        if name not in fields:
            advice = suggest(name, fields) if fields else f"Add --field {name}=SOURCE."
            raise InputError(f"{flag} is for the field {name!r}, which no --field names. {advice}")
        entries.setdefault(name, []).append((option, value))
    tables = {
        name: {"source": fields[name], **_table(f"{flag} {name}.", own)}
        for name, own in entries.items()
    }
    return fields | tables


def _keep_with_options(keep: object, words: Iterable[str]) -> dict[str, object]:
    """Return the table that --keep makes with the words of --keep-option."""
    flag = _KEEP_OPTION.flag
    entries = []
    for word in words:
        option, value = _split(word)
        if not option or value is None:
            raise InputError(f"{flag} takes {_KEEP_OPTION.metavar}, as in isel=band=0.")
        entries.append((option, value))
    table = _table(f"{flag} ", entries)
    if means_valid(keep):
        raise InputError(f"{flag} is for a grid or a file, but --keep is valid. Leave it out.")
    # Without a source, a table means a variable beside the grid's.
    if keep is None and not table.keys() & {"variable", "layer"}:
        raise InputError(f"{flag} says how to read a mask, but none is named. Add --keep.")
    return {"source": keep, **table}


def take(record: type[_Record], typed: Mapping[str, Any]) -> _Record:
    """Return a record of those of its options that were typed."""
    given: dict[str, Any] = {}
    for name, option in record.declared().items():
        value = typed.get(name)
        if isinstance(value, tuple):  # Click gives one for a flag that repeats, typed or not.
            value = _from_repeats(option, option.flag, value)
        elif name == "variable" and value is not None:
            value = typed_variable(value)
        given[name] = value
    if "fields" in given and typed.get(_FIELD_OPTION.name):
        given["fields"] = _fields_with_options(given["fields"] or {}, typed[_FIELD_OPTION.name])
    if "keep" in given and typed.get(_KEEP_OPTION.name):
        given["keep"] = _keep_with_options(given["keep"], typed[_KEEP_OPTION.name])
    return record.checked(given)


#: Options that some commands take without the rest of their records. `FIELDS` brings
#: --field-option along, and `KEEP` brings --keep-option.
TARGET_OPTIONS = OutputOptions.declared()["target_options"]
FIELDS = CatalogueOptions.declared()["fields"]
KEEP = CatalogueOptions.declared()["keep"]

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
