"""A recording's video, with what was found in it, as one image file."""

from detector.output.picture.file import Picture, check_picture, open_picture

__all__ = ["Picture", "check_picture", "open_picture"]
