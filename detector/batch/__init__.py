"""Detection on a whole recording."""

from detector.batch.run import Summary, detect_recording

__all__ = ["Summary", "detect_recording"]
