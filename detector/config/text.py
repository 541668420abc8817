"""A configuration as TOML, and the reference page, both from the declarations."""

import json
from typing import Any

from detector.config.declare import Declaration, declarations
from detector.config.load import ENV_PREFIX, PER_STREAM, TABLES, VERSION, Config

_INTRODUCTION = f"""\
# Configuration

<!-- Generated: garch-cfar config --reference > docs/configuration.md -->

Every setting can be given in three ways. Later rows override earlier ones.

| source | example |
|---|---|
| a TOML file, named by `--config` or `{ENV_PREFIX}CONFIG` | `guard_cells = 4` under `[detector]` |
| the environment | `{ENV_PREFIX}GUARD_CELLS=4` |
| a flag | `--guard-cells 4` |

A stream's own tables, `[streams.NAME.detector]`, `[streams.NAME.plots]`,
`[streams.NAME.contacts]` and `[streams.NAME.asterix]`, override all three for that stream. A
`preset` supplies defaults beneath them all, and `config` prints what it came to. A stream that the
file names is expected: it is never evicted, and it fails the health check if it does not come.

```toml
version = {VERSION}

[detector]
pfa = 1e-5

[service]
input = ["tcp://127.0.0.1:5555", "tcp://127.0.0.1:5565"]
checkpoint_dir = "/var/lib/garch-cfar"

[streams.mast]              # expected, with the common settings

[streams.harbour.detector]
axis = "range"

[streams.harbour.plots]
mask_sector_deg = ["350:10"]
```

`garch-cfar config FILE` checks a file, with the environment and the key files, and prints the
settings that result. A misspelt or misplaced key is an error that suggests the right one.

- A list in a flag or variable is separated by commas. A flag for a list of texts may be repeated.
- A switch is `--input-bind` or `--no-input-bind`, and `true` or `false` elsewhere.
- `[file]` has no environment variables.
- Relative paths start from the working directory.
- The file may be UTF-8, UTF-16 or UTF-32, with any line ends. Text in another encoding is accepted
  in comments only. A file without `version` is version 1.
"""


def as_toml(config: Config) -> str:
    """Every setting's value, and where a stream's differs; `load_config` reads it back."""
    lines = [f"version = {VERSION}"]
    for section, group in TABLES.items():
        lines += _table(section, dict(vars(config.get(group))))
    for stream, own in config.streams.items():
        name = f"streams.{_literal(stream)}"
        lines += _table(name, {})
        for section in PER_STREAM:
            group = TABLES[section]
            common, whole = vars(config.get(group)), vars(config.get(group, stream))
            differing = {key: value for key, value in whole.items() if value != common[key]}
            if values := own.get(group, {}) | differing:
                lines += _table(f"{name}.{section}", values)
    return "\n".join(lines) + "\n"


def reference_page() -> str:
    """The text of docs/configuration.md."""
    lines = [_INTRODUCTION]
    for section, group in TABLES.items():
        lines += [f"## `[{section}]`", "", str(group.__doc__), ""]
        lines += ["| setting | default | allowed | meaning |", "|---|---|---|---|"]
        for each in declarations(group):
            default = "none" if each.default in (None, ()) else f"`{_literal(each.default)}`"
            meaning = each.help.replace("|", "\\|")
            lines.append(f"| `{each.name}` | {default} | {_allowed(each)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def _table(name: str, values: dict[str, Any]) -> list[str]:
    settings = [
        f"# {key} is not set" if value is None else f"{key} = {_literal(value)}"
        for key, value in values.items()
    ]
    return ["", f"[{name}]", *settings]


def _literal(value: Any) -> str:
    """For these types, JSON's spelling is TOML's too."""
    return json.dumps(value, ensure_ascii=False)


def _allowed(declared: Declaration) -> str:
    if declared.choices:
        return ", ".join(declared.choices)
    kind = {bool: "switch", int: "integer", float: "number", str: "text"}[declared.kind]
    text = f"list of {kind}s" if declared.many else kind
    if declared.minimum is not None:
        text += f" from {declared.minimum:.15g}"
    if declared.maximum is not None:
        text += f" to {declared.maximum:.15g}"
    return text
