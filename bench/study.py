"""What the studies share: the folder of recordings, and tables with a title."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import click
import numpy as np

from bench import tables

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="GARCH_CFAR_DATA",
    show_envvar=True,
    help="Folder of the measured recordings.",
)


def command_for(about: str | None, *parts: Callable[[Path], None]) -> click.Command:
    """Runs the parts that are named, or all, on a folder of recordings."""
    named = {part.__name__: part for part in parts}

    @click.command(help=about)
    @click.argument(
        "folder", envvar="GARCH_CFAR_DATA", type=click.Path(exists=True, path_type=Path)
    )
    @click.argument("parts", nargs=-1, type=click.Choice(list(named)))
    def main(folder: Path, parts: tuple[str, ...]) -> None:
        for name in parts or named:
            named[name](folder)

    return main


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table under a heading, or nothing if it has no rows."""
    for index, row in enumerate(rows):
        if index == 0:
            print(f"\n### {title}")
            tables.table(*header)
        tables.row(*map(_cell, row))


def _cell(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(map(_cell, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)
