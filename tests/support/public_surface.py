"""Everything that a user's program may rely on, as lines of text.

For a new release, run this file and save its output in tests/released/. Never edit an earlier list.
"""

import argparse
import inspect
from importlib import import_module
from importlib.metadata import distribution

PACKAGES = ("krux_engine", "krux_engine.plots", "krux_io")


def surface():
    return [*python_names(), *command_flags(), *entry_points()]


def python_names():
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            yield from _described(f"{package}.{name}", getattr(module, name))


def _described(name, thing):
    yield f"name {name}"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        yield from (f"base {name} {base.__name__}" for base in thing.__mro__[1:-2])
        return
    if inspect.isclass(thing) or inspect.isfunction(thing):
        yield from _parameters(name, thing)
    if inspect.isclass(thing):
        for member in (each for each in dir(thing) if not each.startswith("_")):
            yield f"name {name}.{member}"
            if inspect.isfunction(getattr(thing, member)) or inspect.ismethod(getattr(thing, member)):
                yield from _parameters(f"{name}.{member}", getattr(thing, member))


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            position = "" if each.kind == each.KEYWORD_ONLY else f" at {place}"
            default = "" if each.default is each.empty else f" = {each.default!r}"
            yield f"argument {name} {each.name}{position}{default}"


def parsers():
    """Each verb's parser, and those of the kinds of plot, by the words that choose them."""
    from krux_engine.cli.main import _parser

    def under(parser):
        chooses = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
        return next((each.choices for each in chooses), {})

    for verb in under(_parser(None)):
        parser = under(_parser(verb))[verb]
        yield verb, parser
        yield from ((f"{verb} {kind}", each) for kind, each in under(parser).items())


def command_flags():
    for words, parser in parsers():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"flag {words}: {flag} takes {1 if action.nargs is None else action.nargs}"
                yield from [f"flag {words}: {flag} takes 1"] * (action.nargs == "+")
                yield from (f"choice {words}: {flag} {choice}" for choice in action.choices or ())


def entry_points():
    return (f"entry {each.group} {each.name} {each.value}" for each in distribution("krux-eqtl").entry_points)


if __name__ == "__main__":
    print(*surface(), sep="\n")
