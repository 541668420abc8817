"""`garch-cfar compile`."""

import time

import click

from detector.cli.headings import HeadedCommand
from detector.cli.options import settings_options
from detector.config import Config
from detector.config.detection import Settings
from detector.config.presets import PRESETS


@click.command(cls=HeadedCommand)
@click.option("--all-presets", is_flag=True, help="Also every preset, with its defaults.")
@settings_options(Settings)
def command(all_presets: bool, config: Config) -> None:
    """Compile ahead of time, so that later runs start at once.

    This fills the cache for these settings, and for each stream of the configuration, on this kind
    of processor. NUMBA_CACHE_DIR names the cache's folder.
    """
    from detector.output.number_rows import precompile as precompile_rows
    from detector.pipeline.chain import Chain
    from detector.pipeline.second_core import compiling_on_two_cores

    chains = {"these settings": Chain.of(config)}
    chains |= {f"the stream {name}": Chain.of(config, name) for name in config.streams}
    if all_presets:
        chains |= {f"the preset {name}": Chain(Settings(preset=name)) for name in PRESETS}
    for name, chain in chains.items():
        click.echo(f"Compiling for {name} ... ", nl=False, err=True)
        started = time.perf_counter()
        with compiling_on_two_cores(chain.settings):
            chain.precompile()
        click.echo(f"{time.perf_counter() - started:.0f} s", err=True)
    precompile_rows()
