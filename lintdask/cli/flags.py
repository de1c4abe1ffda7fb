"""Click options made from the declarations in `lintdask.options`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from .. import options as declared
from ..options import Option

GRID = (*declared.SOURCE, *declared.GRID)


def add(*groups: Iterable[Option]) -> Callable[[Any], Any]:
    """Give a command a flag for each declared option."""

    def decorate(command: Any) -> Any:
        for option in reversed([option for group in groups for option in group]):
            names = ["-n", "--n"] if option.name == "n" else [option.flag]
            kind: dict[str, Any] = {"is_flag": True, "default": None}
            if option.metavar:
                kind = {"metavar": option.metavar, "multiple": "=" in option.metavar}
            command = click.option(*names, option.name, help=option.help, **kind)(command)
        return command

    return decorate


def take(group: Iterable[Option], typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked values of those options of a group that were typed."""
    given = {}
    for option in group:
        value = typed[option.name]
        if isinstance(value, tuple):
            value = declared.from_pairs(option, value) or None
        given[option.name] = value
    checked = declared.checked(group, given)
    declared.require_one_cluster(checked)
    return checked


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
