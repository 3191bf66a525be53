"""Declare an option once, and show it in `help()`, in `--help` and in the answer to a mistyped keyword."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeVar, cast

from krux_io.errors import InputError, flag

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """A keyword in Python, and the flag of the same name. A number must lie from `least` to `most`."""

    name: str
    type: str
    default: Any
    help: str
    section: str = ""
    metavar: str | None = None
    least: int = 0
    most: float = 1

    def checked(self, value: Any) -> Any:
        """The value, as a plain `int` or `float` if it should be one."""
        if self.type.startswith("int"):
            whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
            expected = f"a whole number, at least {self.least} and below 2^63"
            require(whole and self.least <= int(value) < 2**63, self.name, value, expected)
            return int(value)
        if self.type.startswith("float"):
            in_range = isinstance(value, Real) and self.least <= float(value) <= self.most
            require(in_range, self.name, value, f"from {self.least} to {self.most}")
            return float(value)
        return value


def option(section: str, default: Any, metavar: str | None, help: str, **limits: float) -> Any:
    """A field of a dataclass of options. `section` is its heading in `--help`."""
    return field(default=default, metadata={"section": section, "metavar": metavar, "help": help, **limits})


def declared_in(options: Any) -> list[Option]:
    """The fields of a dataclass that were made by `option`."""
    return [Option(f.name, str(f.type), f.default, **f.metadata) for f in fields(options) if f.metadata]


def require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise InputError(f"{flag(name)} must be {expected}, not {value!r}.")


def check_fraction(name: str, value: object) -> float:
    require(isinstance(value, Real) and 0 < float(value) <= 1, name, value, "above 0 and at most 1")
    return float(cast(float, value))


def keywords(
    options: Collection[Option] = (), unlisted: Collection[str] = ()
) -> Callable[[_Function], _Function]:
    """Put `options` in a function's signature and docstring in place of its `**`, and refuse other keywords.

    Those in `unlisted` reach the function too, but are neither shown nor suggested.
    """

    def decorate(function: _Function) -> _Function:
        signature, kinds = inspect.signature(function), inspect.Parameter
        listed = {name: each for name, each in signature.parameters.items() if each.kind != kinds.VAR_KEYWORD}
        for each in options:
            listed[each.name] = kinds(
                each.name, kinds.KEYWORD_ONLY, default=each.default, annotation=each.type
            )

        @wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in sorted(given.keys() - {*listed, *unlisted}):
                near = "".join(f" Did you mean {each}?" for each in get_close_matches(name, listed, 1, 0.65))
                raise TypeError(f"{function.__name__} has no option called {name}.{near}")
            return function(*arguments, **given)

        lines = "".join(f"\n    {each.name} ({each.type}): {each.help}." for each in options)
        checked.__doc__ = (inspect.getdoc(function) or "") + (lines and f"\n\nKeyword Args:{lines}")
        vars(checked)["__signature__"] = signature.replace(parameters=list(listed.values()))
        return cast(_Function, checked)

    return decorate
