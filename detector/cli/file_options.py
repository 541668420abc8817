"""The flags of every command that reads a recording.

@click.command()
@click.argument("file", type=FILE)
@file_options
def command(file: Path, read_options: ReadOptions) -> None:
    with open_file(file, read_options) as recording:
        pulses = recording.read().linear()

The flags override the `[file]` table of the configuration, which comes from `settings_options`
above them, or else from `config_option`.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from detector.cli.headings import HeadedOption
from detector.config.declare import declarations
from detector.config.load import ENV_PREFIX, Config, load_config
from detector.config.reading import FileSettings
from ingest.files import ReadOptions, Recording, open_recording

FILE = click.Path(dir_okay=False, path_type=Path)

Command = Callable[..., Any]

_METAVARS = {
    **dict.fromkeys(("file_format", "variable", "encoding"), "NAME"),
    **dict.fromkeys(("range0_m", "range_step_m"), "M"),
    "range_axis": "0|1",
    "axes": "NAMES",
    "db_per_count": "DB",
    "prf_hz": "HZ",
    "dtype": "TYPE",
    "polarisation": "HH|HV|VH|VV",
    "delimiter": "CHAR",
    "columns": "LIST",
    "udp_port": "PORT",
}
# A flag also sets aside the entry of the table that would contradict it.
_RIVALS = {
    "axes": "range_axis",
    "range_axis": "axes",
    "db_per_count": "scale",
    "scale": "db_per_count",
}


def file_options(command: Command) -> Command:
    """Add the flags, and hand them to the command as one argument, `read_options`."""

    @functools.wraps(command)
    def with_options(*args: Any, **flags: Any) -> Any:
        values = {each.name: flags.pop(f"read_{each.name}") for each in declarations(FileSettings)}
        given = {name: value for name, value in values.items() if value is not None}
        config = flags.get("config") or Config()
        if path := flags.pop("reading_config", None):
            config = load_config(path, environ={})
        table = dict(config.values.get(FileSettings, {}))
        for name, rival in _RIVALS.items():
            if given.get(name) not in (None, "db"):
                table.pop(rival, None)
        read_options = FileSettings(**table | given).read_options()
        return command(*args, read_options=read_options, **flags)

    for each in reversed(declarations(FileSettings)):
        flag, text = f"--{each.name.replace('_', '-')}", each.help
        shape: dict[str, Any] = {"cls": HeadedOption, "heading": "Reading the file"}
        if each.kind is bool:
            flag += f"/--no-{flag[2:]}"
        else:
            shape["type"] = click.Choice(each.choices) if each.choices else each.kind
            shape["metavar"] = _METAVARS.get(each.name, None if each.choices else "N")
            if each.choices and shape["metavar"]:
                text = f"{text[:-1]}: {', '.join(each.choices)}."
            text += f"  [default: {each.default}]" if each.default else ""
        click.option(flag, f"read_{each.name}", default=None, help=text, **shape)(with_options)
    return with_options


def config_option(command: Command) -> Command:
    """Add `--config` to a command that has `file_options` but no other settings."""
    return click.option(
        "--config",
        "reading_config",
        type=FILE,
        envvar=f"{ENV_PREFIX}CONFIG",
        help="TOML configuration, for its [file] table. Flags override it.",
    )(command)


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Open a recording, and tell the user what is doubtful about it."""
    recording = open_recording(path, options)
    for warning in recording.warnings:
        click.echo(f"Warning: {path}: {warning}", err=True)
    return recording
