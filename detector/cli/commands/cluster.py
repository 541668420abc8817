"""`garch-cfar cluster`."""

import signal
from pathlib import Path

import click

from detector.cli.headings import HeadedCommand
from detector.cli.options import settings_options
from detector.cli.ray_session import ray_session
from detector.config import Config
from detector.config.contacts import ContactSettings
from detector.config.detection import Settings
from detector.config.service import ServiceSettings
from detector.plots import PlotSettings
from detector.service.cluster.feeds import load_feeds
from detector.service.logs import configure_logging


@click.command(cls=HeadedCommand)
@click.argument("feeds", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--ray",
    "ray_address",
    default="auto",
    show_default=True,
    metavar="ADDRESS",
    help="The Ray head's HOST:PORT; auto for the cluster that this machine is in; local for a "
    "new one on this machine alone.",
)
@click.option(
    "--cpus-per-feed",
    type=click.FloatRange(0.01, 1024),
    default=1.0,
    show_default=True,
    metavar="X",
    help="CPUs that Ray sets aside for each feed.",
)
@click.option("--check", is_flag=True, help="Only check the files, and list the feeds.")
@settings_options(
    ServiceSettings,
    Settings,
    PlotSettings,
    ContactSettings,
    skip=("input", "input_bind", "nmea_input"),
)
def command(
    feeds: tuple[Path, ...], ray_address: str, cpus_per_feed: float, check: bool, config: Config
) -> None:
    """Serve many radars on a Ray cluster, with warm failover.

    Each of FEEDS is a configuration file, as for `serve`, that gives one feed's input and whatever
    else is its own. The flags and --config give the rest. Subscribers find every stream at
    --output, and Prometheus finds every feed through /targets at --metrics.

    \b
      garch-cfar cluster feeds/*.toml --checkpoint-dir /var/lib/garch-cfar
    """
    settings, configs = config.get(ServiceSettings), load_feeds(config, feeds)
    if check:
        for name, own in configs.items():
            click.echo(f"{name}: {', '.join(own.get(ServiceSettings).input)}")
        return
    from detector.service.cluster.gateway import Gateway

    configure_logging(settings.log_format, settings.log_level)
    gateway = Gateway(settings, configs, cpus_per_feed)
    with ray_session(ray_address) as ray:
        for number in (signal.SIGINT, signal.SIGTERM):  # only now, as Ray sets handlers of its own
            signal.signal(number, lambda *_: gateway.stop())
        gateway.run(ray)
    if gateway.unsaved_feeds:
        raise SystemExit(1)
