"""The parts of `garch-cfar demo`."""
