"""How flags are declared.

A group of flags is a function that returns its options. A command asks for a group with a default of
`group(function)`, and `with_groups` lays the group's flags out in the command's own signature.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import typer

Options = TypeVar("Options")
Texts = list[str] | None
Paths = list[Path] | None


@dataclass(frozen=True)
class _Group:
    build: Callable[..., Any]


def group(build: Callable[..., Options]) -> Options:
    return cast(Options, _Group(with_groups(build)))


def _parameters(command: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those that are flags or groups. A command's keyword-only ones are for a caller in Python."""
    own = inspect.signature(command).parameters.values()
    return {entry.name: entry for entry in own if entry.kind != inspect.Parameter.KEYWORD_ONLY}


def build_groups(command: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    """The command's own arguments, from the values of all its flags."""

    def argument(name: str, default: object) -> Any:
        if not isinstance(default, _Group):
            return values[name]
        return default.build(**{flag: values[flag] for flag in inspect.signature(default.build).parameters})

    return {name: argument(name, entry.default) for name, entry in _parameters(command).items()}


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    flat = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for entry in _parameters(command).values()
        for flag in (
            inspect.signature(entry.default.build).parameters.values() if isinstance(entry.default, _Group) else [entry]
        )
    ]

    @functools.wraps(command)
    def expanded(**values: Any) -> Any:
        return command(**build_groups(command, values))

    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return expanded


def flag(name: str, metavar: str | None, text: str, **settings: Any) -> Any:
    # Files are checked by their readers, whose messages are more useful than the parser's.
    return typer.Option(name, metavar=metavar, help=text, readable=False, **settings)


def split_commas(entries: Texts) -> tuple[str, ...]:
    return tuple(part.strip() for entry in entries or () for part in entry.split(",") if part.strip())
