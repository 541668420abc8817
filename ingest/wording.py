"""Counts and errors as a user reads them."""


def counted(count: int, noun: str) -> str:
    """Such as "1 cell" or "4,096 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_words(error: Exception) -> str:
    """The error's text; for one from the system, the file and the cause without its number."""
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
