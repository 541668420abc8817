"""The `garch-cfar` command: flags to calls."""
