"""The feeds of a cluster: a configuration file each, on top of the common settings."""

import ipaddress
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlsplit

from detector.config import SECTIONS, Config, load_config
from detector.config.service import ServiceSettings
from ingest.errors import InputError
from ingest.wire import check_stream_name

# What the gateway does for all feeds together, so that no feed can have its own.
CLUSTER_WIDE = (
    "output",
    "metrics",
    "checkpoint_dir",
    "curve_key",
    "allow",
    "allow_subscribers",
    "log_format",
    "log_level",
)


def load_feeds(common: Config, paths: Iterable[Path]) -> dict[str, Config]:
    """Each feed's whole configuration, by its name: that of its file, without the ending."""
    if common.streams:
        raise InputError(f"[streams.{next(iter(common.streams))}] belongs in its feed's own file")
    feeds: dict[str, Config] = {}
    owners: dict[str, Path] = {}
    for path in paths:
        own = load_config(path, environ={})
        try:
            name, config = check_stream_name(path.stem), _combined(common, own)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        claims = [f"the name {name}", *(f"the stream {stream}" for stream in config.streams)]
        claims += [f"the input {address}" for address in config.get(ServiceSettings).input]
        for claim in claims:
            if claim in owners:
                raise InputError(f"{owners[claim]} and {path} both have {claim}")
            owners[claim] = path
        feeds[name] = config
    return feeds


def _combined(common: Config, own: Config) -> Config:
    given, shared = own.values.get(ServiceSettings, {}), common.get(ServiceSettings)
    if "input" not in given:
        raise InputError('a feed needs its address: input = "tcp://HOST:PORT" under [service]')
    for name in CLUSTER_WIDE:
        if name in given and given[name] != getattr(shared, name):
            raise InputError(f"{name} is for the whole cluster: give it as a flag or in --config")
    config = Config(common.values, own.streams)
    for group, values in own.values.items():
        config = config.updated(group, **values)
    config.check(SECTIONS.values())
    settings = config.get(ServiceSettings)
    if settings.input_bind:
        raise InputError("a feed could not find a bound input after it moves: let the feed bind")
    for address in settings.input:
        if not _reachable_from_any_node(address):
            raise InputError(
                f"{address} would not follow the feed to another node: "
                "use tcp://HOST:PORT, or udp:// with a multicast group"
            )
    return config


def _reachable_from_any_node(address: str) -> bool:
    if not address.startswith("udp://"):
        return address.startswith("tcp://")
    try:
        return ipaddress.ip_address(urlsplit(address).hostname or "").is_multicast
    except ValueError:
        return False
