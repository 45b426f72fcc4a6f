"""A command that has our help, and never drops a repeated flag in silence."""

import sys
from collections import Counter
from typing import Any

from typer.core import TyperCommand

from bits_cli.cli.help import write_example, write_flags
from bits_cli.cli.terminal import say
from bits_cli.errors import InputError

_INPUTS = ("FILE", "SOURCE", "PREFIX")


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_example(str(self.name), formatter)
        super().format_help(ctx, formatter)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        write_flags(self, ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, order = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(order).items():
            name = parameter.opts[0]
            if count == 1 or parameter.multiple or getattr(parameter, "is_flag", False):
                continue
            if parameter.metavar in _INPUTS and name != "--out":
                raise InputError(f"{name} is given {count} times, and takes one file. Join them, or make several runs.")
            say(f"Warning: {name} is given {count} times, and only the last is used.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        _keep_arrow_from_pandas()
        return super().invoke(ctx)


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _keep_arrow_from_pandas() -> None:
    """Arrow imports pandas for its first array, to check that array's type, which takes a fifth of a short run."""
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _NoPandas())  # type: ignore[arg-type]
    try:
        pa.array([0])  # It tries once, and then only if it is asked for a DataFrame.
    finally:
        sys.meta_path.remove(finder)  # type: ignore[arg-type]
