"""What a program can be written against, read off the code that is on the path."""

import importlib
import inspect

import click

from detector.cli.main import main

PLAIN = (bool, int, float, str, type(None))


def parameters(function):
    """[name, kind, default] of each; a default is "required", "other", or a list of its value."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return [value] if isinstance(value, PLAIN) else "other"

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(path):
    """The parameters of a name such as "ingest:Feed", and of its public members."""
    module, name = path.split(":")
    thing = getattr(importlib.import_module(module), name)
    found = {"": parameters(thing)}
    if inspect.isclass(thing):
        ours = [c for c in thing.__mro__ if c.__module__.startswith(("detector", "ingest"))]
        names = {name for each in ours for name in vars(each) if not name.startswith("_")}
        found |= {name: parameters(getattr(thing, name)) for name in sorted(names)}
    return found


def flags():
    """The flags and their choices, for each command."""
    context = click.Context(main)

    def of(command):
        return {
            flag: list(getattr(p.type, "choices", ()) or getattr(declared(p), "choices", ()))
            for p in command.params
            for flag in p.opts + p.secondary_opts
            if flag.startswith("-")
        }

    def declared(parameter):
        return getattr(parameter.type, "declared", None)

    return {name: of(main.get_command(context, name)) for name in main.list_commands(context)}
