"""The flags of every command that reads a recording.

@click.command()
@click.argument("file", type=FILE)
@file_options
def command(file: Path, read_options: ReadOptions) -> None:
    with open_file(file, read_options) as recording:
        pulses = recording.read().linear()
"""

import functools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import click

from detector.cli.headings import HeadedOption
from ingest.block import Scale
from ingest.files import ReadOptions, Recording, open_recording
from ingest.files.formats import READERS

FILE = click.Path(dir_okay=False, path_type=Path)

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "file_format": (
        click.Choice(list(READERS)),
        "NAME",
        f"Format, where the file does not show it: {', '.join(READERS)}.",
    ),
    "variable": (
        str,
        "NAME",
        "Array (or I_NAME,Q_NAME), zip member, SigMF channel or CAT240 SAC-SIC.",
    ),
    "range_axis": (int, "0|1", "Range runs down the rows (0) or across the columns (1)."),
    "axes": (str, "NAMES", "The array's axes, as in frame,pulse,channel,cell."),
    "frame_pulses": (int, "N", "Pulses in a frame."),
    "iq": (bool, None, "Neighbouring real values are I and Q."),
    "scale": (click.Choice(get_args(Scale)), None, "What real samples are.  [default: power]"),
    "db_per_count": (float, "DB", "Decibels in one unit of the samples; implies --scale db."),
    "prf_hz": (float, "HZ", "Pulses a second."),
    "range0_m": (float, "M", "Range of the first cell."),
    "range_step_m": (float, "M", "Spacing of the range cells."),
    "cells": (int, "N", "Raw and SigMF: range cells in a pulse."),
    "dtype": (str, "TYPE", "Raw: sample type, as SigMF names it (cf32_le, ci16_be, ru8)."),
    "header_bytes": (int, "N", "Raw: bytes to skip at the start."),
    "partial": (bool, None, "Raw, SigMF, CAT240, pcap: read what there is of a truncated file."),
    "polarisation": (str, "HH|HV|VH|VV", "IPIX: transmit and receive polarisation."),
    "encoding": (str, "NAME", "Text: character encoding."),
    "delimiter": (str, "CHAR", "Text: separator of the columns (also: tab, space)."),
    "decimal": (click.Choice([".", ","]), None, "Text: decimal mark."),
    "skip_rows": (int, "N", "Text: lines to skip at the start."),
    "columns": (str, "LIST", "Text: columns to read, by name or from 1 (I,Q or 2-15)."),
    "udp_port": (int, "PORT", "pcap: destination port of the video."),
    "video_byte_order": (
        click.Choice(["big", "little"]),
        None,
        "CAT240: byte order of 16- and 32-bit cells.  [default: big]",
    ),
}


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and hand them to the command as one argument, `read_options`."""

    @functools.wraps(command)
    def with_options(*args: Any, **flags: Any) -> Any:
        values = {field.name: flags.pop(f"read_{field.name}") for field in fields(ReadOptions)}
        given = {name: value for name, value in values.items() if value is not None}
        return command(*args, read_options=ReadOptions(**given), **flags)

    for name, (kind, metavar, text) in reversed(_FLAGS.items()):
        flag = f"--{name.replace('_', '-')}"
        shape: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind}
        shape |= {"cls": HeadedOption, "heading": "Reading the file"}
        click.option(flag, f"read_{name}", metavar=metavar, help=text, **shape)(with_options)
    return with_options


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Open a recording, and tell the user what is doubtful about it."""
    recording = open_recording(path, options)
    for warning in recording.warnings:
        click.echo(f"Warning: {path}: {warning}", err=True)
    return recording
