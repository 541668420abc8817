"""`garch-cfar info`."""

import json
from pathlib import Path

import click

from detector.cli.file_options import FILE, config_option, file_options, open_file
from ingest.files import ReadOptions
from ingest.files.facts import describe, survey


@click.command()
@click.argument("file", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--quick", is_flag=True, help="Look at the first block only, not the whole file.")
@config_option
@file_options
def command(file: Path, as_json: bool, quick: bool, read_options: ReadOptions) -> None:
    """Show a recording's shape, samples, timing and geometry."""
    with open_file(file, read_options) as recording:
        facts = survey(recording, quick)
    if as_json:
        click.echo(json.dumps(facts))
        return
    lines = describe(facts)
    width = max(map(len, lines))
    for name, text in lines.items():
        # Names come from the file, and must not steer the terminal.
        shown = "".join(character if character.isprintable() else "?" for character in text)
        click.echo(f"{name:<{width}}  {shown}")
