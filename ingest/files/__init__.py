"""Recordings on disk to blocks of pulses."""

from ingest.files.formats import open_recording
from ingest.files.options import ReadOptions
from ingest.files.recording import Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
