"""Bytes and files to checked blocks of pulses."""

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.feed import Feed
from ingest.moved import forward_old_paths

__all__ = ["Feed", "InputError", "PulseBlock"]

forward_old_paths()
