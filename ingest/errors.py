"""Errors that the user can mend: the command line prints them without a traceback."""


class InputError(ValueError):
    """A file, message, array or setting cannot be used; the text names the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed; the text names the extra that brings it."""
