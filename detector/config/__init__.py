"""Every setting, declared once, and how files, variables and presets give them their values."""

from detector.config.load import (
    ENV_PREFIX,
    PER_STREAM,
    SECTIONS,
    VERSION,
    Config,
    load_config,
    parse_text,
)

__all__ = ["ENV_PREFIX", "PER_STREAM", "SECTIONS", "VERSION", "Config", "load_config", "parse_text"]
