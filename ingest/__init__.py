"""Bytes and files to checked blocks of pulses."""

from ingest.block import PulseBlock
from ingest.errors import InputError
from ingest.feed import Feed

__all__ = ["Feed", "InputError", "PulseBlock"]
