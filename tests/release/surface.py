"""All that a script or a program can rely on, as one fact on each line.

`python -m tests.release.surface` prints them, to pin a new release.
"""

import inspect
from pathlib import Path
from typing import get_args, get_origin

import pyarrow as pa
import typer.main

import bits_cli
from bits_cli.cli.main import app
from bits_cli.results import schemas

_TAKES = {bool: "nothing", int: "a whole number", float: "a number", Path: "a path", str: "text"}


def _kinds(annotation):
    return {get_origin(annotation) or annotation}.union(*map(_kinds, get_args(annotation)))


def _flags(name, command, function):
    declared = inspect.signature(function).parameters
    for parameter in command.params:
        default, kinds = declared[parameter.name].default, _kinds(get_args(declared[parameter.name].annotation)[0])
        for flag in parameter.opts:
            place = f"{name} {flag}"
            yield f"{place}: takes {next(words for kind, words in _TAKES.items() if kind in kinds)}"
            if list in kinds:
                yield f"{place}: may be repeated"
            if default is inspect.Parameter.empty:
                yield f"{place}: is required"
            elif default is not None and bool not in kinds:
                yield f"{place}: defaults to {default}"


def _commands():
    root = typer.main.get_command(app)
    yield from _flags("bits", root, app.registered_callback.callback)
    for entry in app.registered_commands:
        name = entry.callback.__name__
        yield from _flags(f"bits {name}", root.commands[name], entry.callback)


def _python():
    for name in bits_cli.__all__:
        value, place = getattr(bits_cli, name), f"bits_cli.{name}"
        yield f"{place}: is public"
        if inspect.isfunction(value):
            for position, parameter in enumerate(inspect.signature(value).parameters.values()):
                argument = f"{place}({parameter.name})"
                if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
                    yield f"{argument}: is at position {position}"
                is_required = parameter.default is parameter.empty
                yield f"{argument}: " + ("is required" if is_required else f"defaults to {parameter.default!r}")
        elif inspect.isclass(value):
            yield f"{place}: is a {next(base for base in value.__mro__ if base.__module__ == 'builtins').__name__}"
            if hasattr(value, "_fields"):  # All in one fact, because a further field would break unpacking.
                yield f"{place}: unpacks to {', '.join(value._fields)}"


def _columns():
    for name, schema in vars(schemas).items():
        if isinstance(schema, pa.Schema):
            for position, column in enumerate(schema):
                yield f"{name.lower()}.parquet {column.name}: is column {position}, of {column.type}"


def facts():
    return [*_commands(), *_python(), *_columns()]


if __name__ == "__main__":
    print(*facts(), sep="\n")
