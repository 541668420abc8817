"""Flags from declared settings, merged with the environment and `--config FILE`.

@click.command()
@settings_options(Settings, PlotSettings)
def command(config: Config) -> None:
    settings = config.get(Settings)  # or config.get(Settings, stream)

Any `Declared` group will do; those in `detector.config.SECTIONS` also come from the file and the
environment.
"""

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from detector.cli.headings import HeadedOption
from detector.config import ENV_PREFIX, SECTIONS, Config, load_config, parse_text
from detector.config.declare import Declaration, declarations
from ingest.errors import InputError

Command = Callable[..., Any]

_FILE = click.Path(dir_okay=False, path_type=Path)
_HEADINGS = {group: f"Settings of [{table}]" for table, group in SECTIONS.items()}
_TEXTS = {
    **dict.fromkeys(("input", "output", "asterix_output"), "ADDRESS"),
    **dict.fromkeys(("allow", "allow_feeds", "allow_subscribers"), "PATH"),
    **dict.fromkeys(("nmea_input", "nmea_output"), "ADDRESS"),
    "metrics": "HOST:PORT",
    "checkpoint_dir": "FOLDER",
    "curve_key": "FILE",
    "stream": "NAME",
    "dtype": "TYPE",
    "mask_cells": "FIRST:LAST",
    "mask_range_m": "NEAR:FAR",
    "mask_sector_deg": "FROM:TO",
    "mask_area": "NEAR:FAR@FROM:TO",
    "mask_polygon_m": "'E:N E:N ...'",
    "mask_polygon_deg": "'LAT:LON ...'",
}


class _Value(click.ParamType):
    def __init__(self, declared: Declaration) -> None:
        self.declared = declared
        self.name = declared.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_text(self.declared, value)
        except InputError as error:
            self.fail(str(error), param, ctx)


def settings_options(*groups: type, skip: Collection[str] = ()) -> Callable[[Command], Command]:
    """Add a flag for each setting not in `skip`, and hand the command one argument, `config`."""
    flags = [(g, each) for g in groups for each in declarations(g) if each.name not in skip]
    configurable = any(group in SECTIONS.values() for group in groups)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_config(*args: Any, **given: Any) -> Any:
            config = load_config(given.pop("config_file")) if configurable else Config()
            for group, declared in flags:
                value = given.pop(f"setting_{declared.name}")
                if _repeats(declared):
                    value = sum(value, ()) or None
                if value is not None:
                    config = config.updated(group, **{declared.name: value})
            config.check(groups)
            return command(*args, config=config, **given)

        for group, declared in reversed(flags):
            _option(declared, _HEADINGS.get(group, "Options"))(with_config)
        if configurable:
            click.option(
                "--config",
                "config_file",
                type=_FILE,
                envvar=f"{ENV_PREFIX}CONFIG",
                help=f"TOML configuration. {ENV_PREFIX}* variables override it, and flags those.",
            )(with_config)
        return with_config

    return decorate


def curve_options(command: Command) -> Command:
    """Add a client's CURVE flags: arguments `curve_key` and `server_key`, as `Feed` takes them."""
    server_help = "CURVE: the service's public .key file."
    own_help = "CURVE: this client's .key_secret file."
    command = click.option("--server-key", type=_FILE, help=server_help)(command)
    return click.option("--curve-key", type=_FILE, help=own_help)(command)


def _repeats(declared: Declaration) -> bool:
    return declared.many and declared.kind is str


def _option(declared: Declaration, heading: str) -> Callable[[Command], Command]:
    flag, target = declared.name.replace("_", "-"), f"setting_{declared.name}"
    text, option = declared.help, functools.partial(click.option, cls=HeadedOption, heading=heading)
    if declared.kind is bool:
        text += "  [default: on]" if declared.default else ""
        return option(f"--{flag}/--no-{flag}", target, default=None, help=text)
    if declared.default not in (None, ()):
        default = ",".join(map(str, declared.default)) if declared.many else declared.default
        text += f"  [default: {default}]"
    word = {int: "N", float: "X"}.get(declared.kind) or _TEXTS.get(declared.name, "TEXT")
    metavar = "|".join(declared.choices) or word
    if declared.many and not _repeats(declared):
        metavar += ",..."
    return option(
        f"--{flag}",
        target,
        type=_Value(declared),
        multiple=_repeats(declared),
        metavar=metavar,
        help=text,
    )
