"""A command's flags as the keywords of a function, and its messages in terms of those."""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from bits_cli.cli.groups import build_groups, with_groups
from bits_cli.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_RENAMED = {"lambda": "lambdas"}  # A word of Python's own.
_QUIET = {"quiet": True}  # A function speaks only through warnings, unless it is asked to.
# A flag, and perhaps its value: a number, a size, a quotation, or one of the words that flags take.
_FLAG = re.compile(
    r"(?P<program>\b(?:plink2|bits \w+)(?: --[\w-]+)* )?(?<![\w'-])--(?P<name>[a-z][a-z-]*[a-z]|[a-z])(?![\w-])"
    r"(?: (?P<value>-?\d[\w.+-]*(?<!\.)|'[^']*'|(?:markers|none|binomial|gaussian|always|never|auto|exact|iterative"
    r"|replicates|rank-normal|log|bits|fr|sis|holp|pp|size|ebic|largest-drop|dpp|beta-binomial|table|snps)(?![\w-])))?"
)
_WORDING = {"Repeat the flag": "Give a list", "the flag out": "the keyword out", "this flag": "this keyword"}
_TAKES: dict[type, tuple[Any, str]] = {
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    bool: (Integral, "True or False"),
    Path: (str | os.PathLike, "a path"),
    str: (str | os.PathLike | Real, "text or a number"),
}


@dataclass(frozen=True)
class Keyword:
    name: str
    parameter: str  # Of the command.
    kind: type
    is_repeatable: bool
    default: Any
    least: float | None
    help: str

    def converted(self, value: Any) -> Any:
        """None is the default."""
        if self.is_repeatable:
            several = value if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
            return [self._one(each) for each in several if each is not None] or None
        return self.default if value is None else self._one(value)

    def _one(self, value: Any) -> Any:
        allowed, words = _TAKES[self.kind]
        if not isinstance(value.item() if hasattr(value, "item") and not getattr(value, "ndim", 1) else value, allowed):
            raise InputError(f"{self.name} takes {words}, and not {repr(value)[:60]}.")
        if self.least is not None and value < self.least:
            raise InputError(f"{self.name}={value!r} is not possible. Give {self.least} or more.")
        return self.kind(value)


def _keyword(parameter: inspect.Parameter, defaults: dict[str, Any]) -> Keyword:
    annotation, option = get_args(parameter.annotation)
    name = option.default.removeprefix("--").replace("-", "_")  # Typer keeps the first name of a flag there.
    kind = next(each for each in get_args(annotation) or [annotation] if each is not type(None))
    is_repeatable, name = get_origin(kind) is list, _RENAMED.get(name, name)
    kind, default = get_args(kind)[0] if is_repeatable else kind, defaults.get(name, parameter.default)
    return Keyword(name, parameter.name, kind, is_repeatable, default, option.min, option.help)


class Keywords:
    def __init__(self, command: Callable[..., Any], **defaults: Any) -> None:
        """`defaults` are those that differ from the flags'."""
        flags = inspect.signature(with_groups(command)).parameters.values()
        self.command = command
        self.by_name = {keyword.name: keyword for keyword in (_keyword(flag, _QUIET | defaults) for flag in flags)}

    def parameters(self, names: Iterable[str]) -> list[inspect.Parameter]:
        return [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=self.by_name[name].default)
            for name in names
        ]

    def offered(self, function: Function) -> Function:
        """Puts the keywords in the place of a function's `**options`, and at the end of its docstring."""
        own = inspect.signature(function)
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *self.parameters(self.by_name)])
        lines = (f"{name}: {self.translated(keyword.help)}" for name, keyword in self.by_name.items())
        listed = "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)
        function.__signature__, function.__doc__ = signature, f"{inspect.getdoc(function)}\n\n{listed}"  # type: ignore[attr-defined]
        return function

    def arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        """What the command would get for these keywords."""
        if unknown := given.keys() - self.by_name.keys():
            raise TypeError(f"{self.command.__name__}() got an unexpected keyword argument {min(unknown)!r}")
        values = {}
        for name, keyword in self.by_name.items():
            values[keyword.parameter] = keyword.converted(given.get(name))
        return build_groups(self.command, values)

    def translated(self, message: str) -> str:
        def as_keyword(found: re.Match[str]) -> str:
            name, value = found["name"].replace("-", "_"), found["value"]
            if found["program"] or not (keyword := self.by_name.get(_RENAMED.get(name, name))):
                return found[0]
            if keyword.kind is bool:
                return f"{keyword.name}=True" + f" {value}" * bool(value)
            if not value:
                return keyword.name
            is_literal = value.startswith("'") or re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", value)
            return f"{keyword.name}={value if is_literal else repr(value)}"

        for words, own in _WORDING.items():
            message = message.replace(words, own)
        return _FLAG.sub(as_keyword, message)
