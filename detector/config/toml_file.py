"""Reads a TOML file as editors save it, and says what is wrong with it as people type it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ingest.errors import InputError

MAX_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_HINTS = (
    (r"[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]", 'use straight quotes (")'),
    (r"[\u00a0\u202f\u200b\u3000]", "it holds a no-break or invisible space; retype it"),
    (r"[\u2212\u2013]", "use the keyboard's minus sign (-)"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma, and no thousands separators"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r'=.*".*\\', "put a path with backslashes in single quotes"),
    (r"(?i)=\s*(true|false|yes|no)\s*$", "write true or false, in lower case"),
    (r"=\s*[^\s\d\"'\[{+-]", "put text in quotes"),
    (r"^\s*[^\[=]*$", "a setting is name = value, and a title or comment starts with #"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, whatever its Unicode encoding and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"it is over {MAX_BYTES} bytes, too large for a configuration")
    text = raw.decode(_encoding(raw), "replace").lstrip("\ufeff").rstrip("\x1a\0")
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(error, text)) from None
    except (RecursionError, ValueError):
        raise InputError("it is nested too deeply or holds too long a number") from None
    # A code page cannot be guessed; it does no harm while it stays within comments.
    if _UNREADABLE in repr(tables):
        raise InputError("a name or value is not UTF-8 text: save the file as UTF-8")
    return tables


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def _explain(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    line = (lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2])[:100]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
    if hint is None or str(error).startswith("Cannot"):
        return f"{error}: {line!r}"
    return f"{error}: {line!r}: {hint}"
