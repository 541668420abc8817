"""What the studies of the papers share: the folder of recordings, and tables with a title."""

from collections.abc import Iterable, Sequence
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
