"""Click options made from the declarations in `options.records`."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click

from ..errors import InputError
from ..options.records import CatalogueOptions, Option, Options, OutputOptions

_Record = TypeVar("_Record", bound=Options)


def add(*groups: type[Options] | Option) -> Callable[[Any], Any]:
    """Give a command a flag for each option of some records, and for single options."""
    options = [
        option
        for group in groups
        for option in ([group] if isinstance(group, Option) else group.declared().values())
    ]

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            names = ["-n", "--n"] if option.name == "n" else [option.flag]
            kind: dict[str, Any] = {"is_flag": True, "default": None}
            if option.metavar:
                kind = {"metavar": option.metavar, "multiple": option.repeats}
            command = click.option(*names, option.name, help=option.help, **kind)(command)
        return command

    return decorate


def _from_pairs(option: Option, pairs: Iterable[str]) -> dict[str, Any]:
    """Collect a repeated command-line option's NAME=VALUE words."""
    result: dict[str, Any] = {}
    private = option.metavar == "KEY=VALUE"
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not key or not (equals or "[=" in option.metavar):
            got = "" if private else f", but got {pair!r}"
            raise InputError(f"{option.flag} takes {option.metavar}{got}.")
        if key in result:
            raise InputError(f"{option.flag} names {key} twice. Give it once.")
        result[key] = value if equals else None
        if private and (value in ("true", "false") or value.startswith("{")):
            try:
                result[key] = json.loads(value)
            except ValueError:
                raise InputError(f"the value of {option.flag} {key} is not valid JSON.") from None
    return result


def take(record: type[_Record], typed: Mapping[str, object]) -> _Record:
    """Return a record of those of its options that were typed."""
    given = {}
    for name, option in record.declared().items():
        value = typed.get(name)
        if isinstance(value, tuple):
            value = (
                _from_pairs(option, value) if "=" in option.metavar else ",".join(value)
            ) or None
        given[name] = value
    return record.checked(given)


TARGET_OPTIONS = OutputOptions.declared()["target_options"]
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


KEEP = CatalogueOptions.declared()["keep"]
