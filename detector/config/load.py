"""Configuration: defaults, then a TOML file, the environment, flags, and a stream's own tables."""

import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from detector.config.contacts import ContactSettings
from detector.config.declare import Declaration, Declared, declarations, unknown_name
from detector.config.detection import Settings
from detector.config.plots import PlotSettings
from detector.config.presets import preset_defaults
from detector.config.reading import FileSettings
from detector.config.service import AsterixSettings, FeedSettings, ServiceSettings
from detector.config.toml_file import read_toml
from ingest.errors import InputError
from ingest.wire import check_stream_name

VERSION = 1
ENV_PREFIX = "GARCH_CFAR_"
SECTIONS: dict[str, type] = {
    "detector": Settings,
    "plots": PlotSettings,
    "contacts": ContactSettings,
    "service": ServiceSettings,
    "feed": FeedSettings,
    "asterix": AsterixSettings,
}
# [file] shares names with [feed], so it has no variables.
TABLES: dict[str, type] = SECTIONS | {"file": FileSettings}
PER_STREAM = ("detector", "plots", "contacts", "asterix")

Group = TypeVar("Group", bound=Declared)
Values = dict[type[Declared], dict[str, Any]]

_TRUTH = {"1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Config:
    """The values that were given, by group: for everything, and for single streams."""

    values: Values = field(default_factory=dict)
    streams: dict[str, Values] = field(default_factory=dict)

    @classmethod
    def of(cls, *groups: Declared) -> "Config":
        """A configuration of ready-made groups, such as `Config.of(Settings(pfa=1e-3))`."""
        return cls({type(group): dict(vars(group)) for group in groups})

    def get(self, group: type[Group], stream: str | None = None) -> Group:
        """The group's settings, for one stream if it is named."""
        own = self.streams.get(stream, {}) if stream else {}
        preset = (self.values.get(Settings, {}) | own.get(Settings, {})).get("preset", "")
        given = self.values.get(group, {}) | own.get(group, {})
        return group.from_mapping(preset_defaults(preset, group) | given)

    def updated(self, group: type[Declared], **values: Any) -> "Config":
        """A copy with these values on top; the streams' own tables still come last."""
        return Config(self.values | {group: self.values.get(group, {}) | values}, self.streams)

    def check(self, groups: Iterable[type[Declared]]) -> None:
        """Raise InputError unless the groups can be made, for every stream."""
        for group in groups:
            self.get(group)
            for stream in self.streams:
                try:
                    self.get(group, stream)
                except InputError as error:
                    raise InputError(f"stream {stream}: {error}") from None


def load_config(
    path: str | os.PathLike[str] | None = None, environ: Mapping[str, str] | None = None
) -> Config:
    """The configuration from a file, if there is one, and the environment."""
    config = Config()
    if path is not None:
        try:
            config = _from_tables(read_toml(Path(path)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    for variable, text in (os.environ if environ is None else environ).items():
        if variable.startswith(ENV_PREFIX) and text:
            config = _with_variable(config, variable, text)
    return config


def parse_text(declared: Declaration, text: str) -> Any:
    """A setting's value from a flag or variable; a list is separated by commas."""
    if declared.many:
        return declared.check([_parse_one(declared, part.strip()) for part in text.split(",")])
    return declared.check(_parse_one(declared, text))


def _parse_one(declared: Declaration, text: str) -> Any:
    try:
        return _TRUTH[text.strip().lower()] if declared.kind is bool else declared.kind(text)
    except (ValueError, KeyError):
        return text  # its declaration will say what was expected


def _homes() -> dict[str, tuple[str, Declaration]]:
    return {
        declared.name: (section, declared)
        for section, group in SECTIONS.items()
        for declared in declarations(group)
    }


def _with_variable(config: Config, variable: str, text: str) -> Config:
    name, homes = variable.removeprefix(ENV_PREFIX).lower(), _homes()
    if name not in homes:
        # Orchestrators make up variables from a service's name, so only a near miss is an error.
        if nearest := difflib.get_close_matches(name, homes, n=1, cutoff=0.8):
            raise InputError(
                f"unknown variable {variable}; did you mean {ENV_PREFIX}{nearest[0].upper()}?"
            )
        return config
    section, declared = homes[name]
    try:
        return config.updated(SECTIONS[section], **{name: parse_text(declared, text)})
    except InputError as error:
        raise InputError(f"{variable}: {error}") from None


def _from_tables(tables: dict[str, Any]) -> Config:
    version = tables.pop("version", VERSION)
    if type(version) is not int:
        raise InputError(f"version must be a whole number, without quotes, not {version!r}")
    if version != VERSION:
        raise InputError(f"version is {version!r}, but this release reads version {VERSION}")
    streams = {
        check_stream_name(name): _sections(own, PER_STREAM, f"streams.{name}.")
        for name, own in _table(tables.pop("streams", {}), "streams").items()
    }
    return Config(_sections(tables, tuple(TABLES), ""), streams)


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, headed [{name}]")
    return value


def _sections(tables: Any, sections: tuple[str, ...], prefix: str) -> Values:
    values: Values = {}
    for section, table in _table(tables, prefix.rstrip(".")).items():
        if section not in sections:
            if section in TABLES:
                raise InputError(f"[{section}] is for the whole service, not for one stream")
            if isinstance(table, dict):
                raise unknown_name(section, [*sections, "streams"], "table")
            raise _misplaced(section, sections, prefix)
        given = values[TABLES[section]] = {}
        known = {declared.name: declared for declared in declarations(TABLES[section])}
        for name, value in _table(table, prefix + section).items():
            declared = known.get(name)
            if declared is None:
                raise InputError(f"[{prefix}{section}]: {_misplaced(name, sections, prefix)}")
            alone = declared.many and declared.kind is str and isinstance(value, str)
            try:
                given[name] = declared.check([value] if alone else value)
            except InputError as error:
                raise InputError(f"[{prefix}{section}]: {error}") from None
    return values


def _misplaced(name: str, sections: tuple[str, ...], prefix: str) -> InputError:
    homes = {
        declared.name: ("file", declared) for declared in declarations(FileSettings)
    } | _homes()
    if name == "version":
        return InputError("'version' belongs at the top of the file, before any table")
    if name not in homes:
        return unknown_name(name, [*homes, "version"])
    home = homes[name][0]
    return InputError(f"{name!r} belongs under [{prefix if home in sections else ''}{home}]")
