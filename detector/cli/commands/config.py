import os
from pathlib import Path

import click

from detector.config.detection import Settings
from detector.config.load import ENV_PREFIX, TABLES, load_config
from detector.config.presets import PRESETS
from detector.config.service import ServiceSettings
from detector.config.text import as_toml, reference_page
from detector.service.access import Access


@click.command()
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@click.option("--reference", is_flag=True, help="Print the page that describes every setting.")
@click.option("--preset", type=click.Choice(tuple(PRESETS)), help="Show what this preset comes to.")
def command(file: Path | None, reference: bool, preset: str | None) -> None:
    """Check a configuration, and print its settings as TOML.

    GARCH_CFAR_* variables count, and key files are read, as `serve` would. Without FILE it prints
    the defaults, which make a starting point.
    """
    if reference:
        click.echo(reference_page(), nl=False)
        return
    path = file or os.environ.get(f"{ENV_PREFIX}CONFIG") or None
    config = load_config(path)
    if preset:
        config = config.updated(Settings, preset=preset)
    config.check(TABLES.values())
    Access(config.get(ServiceSettings))
    click.echo(as_toml(config), nl=False)
    if path:
        click.echo(f"{path} is valid.", err=True)
