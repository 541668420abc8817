"""How a text table was saved: its encoding, separator and decimal mark."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass

from ingest.errors import InputError
from ingest.files.options import ReadOptions

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019\s]\d{3})+(\.\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'\u2019\s]\d{3})+(,\d+)?"),
}
_TWO_INTEGERS_OR_ONE_DECIMAL = re.compile(r"[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?")


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. Digits are ASCII in every code page, so any of them will do."""
    name = encoding or guess_encoding(data)
    try:
        return data.decode(name).lstrip("\ufeff"), name
    except LookupError:
        raise InputError(f"there is no text encoding {name!r}") from None
    except UnicodeDecodeError as error:
        if name == "utf-8" and not encoding:
            return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), "cp1252"
        raise InputError(
            f"the text is truncated, or is not {name} (byte {error.start}); see --encoding"
        ) from None


def guess_encoding(data: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    head = data[:1024]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return "utf-8"


@dataclass(frozen=True)
class Dialect:
    """A `delimiter` of " " is any run of white space. `grouped` allows 1,234.5 or 1.234,5."""

    delimiter: str
    decimal: str = "."
    grouped: bool = True

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return line.replace('"', "").split()
        if '"' not in line:
            return line.split(self.delimiter)
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, field: str) -> float | complex | None:
        text = unicodedata.normalize("NFKC", field).strip().replace("\u2212", "-")
        if self.grouped and _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{self.decimal}]", "", text)
        if self.decimal == ",":
            if "." in text or text.endswith(","):
                return None
            text = text.replace(",", ".")
        try:
            if text.endswith(("i", "j", "j)")) and any(map(str.isdigit, text)):
                return complex(re.sub(r"\s*([-+])\s*", r"\1", re.sub("i$", "j", text)))
            return float(re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", text))  # Fortran's 1.0D+03
        except ValueError:
            return None


def is_number(field: str) -> bool:
    return any(Dialect(" ", decimal).number(field) is not None for decimal in ".,")


def sniff(lines: list[str], options: ReadOptions) -> Dialect:
    """The dialect that fits `lines`: the first of a file, and a sample of the rest."""
    delimiter = _delimiter(lines, options)
    rows = [Dialect(delimiter).split(line) for line in lines]
    numbers = [field.strip() for row in rows for field in row if is_number(field)]
    if options.decimal:
        return Dialect(delimiter, options.decimal)
    n_read = {
        decimal: sum(Dialect(delimiter, decimal).number(field) is not None for field in numbers)
        for decimal in ".,"
    }
    if n_read["."] == n_read[","]:
        # Every mark could stand between thousands. Only a point in a file of points is taken on
        # trust; semicolons come from the countries that write 1.234 for a thousand and more.
        points = [field for field in numbers if "." in field]
        doubtful = [field for field in numbers if "," in field]
        if delimiter == ";" and len(points) < len(numbers):
            doubtful += points
        if doubtful:
            raise InputError(
                f"the mark in {doubtful[0]!r} may be a decimal mark or may group thousands: "
                "give --decimal . or --decimal ,"
            )
    decimal = max(n_read, key=n_read.__getitem__)
    return Dialect(delimiter, decimal, any(map(_GROUPED[decimal].fullmatch, numbers)))


def _delimiter(lines: list[str], options: ReadOptions) -> str:
    if options.delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(options.delimiter, options.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(f"--delimiter takes one character, tab or space, not {delimiter!r}")
        return delimiter
    with_digits = [line for line in lines if re.search(r"\d", line)]
    for delimiter in ";\t|,":
        n_split = sum(_separates(delimiter, line) for line in with_digits)
        if 2 * n_split >= len(with_digits) and n_split:
            if delimiter != "," or _commas_separate(lines, options):
                return delimiter
            break
    return " "


def _separates(delimiter: str, line: str) -> bool:
    fields = Dialect(delimiter).split(line)
    if len(fields) < 2 or not any(map(is_number, fields)):
        return False
    # "1,5 2,5" cut at its commas leaves two numbers in one field.
    words = [re.split(" +", field.strip()) for field in fields]
    crowded = any(len(parts) > 1 and all(map(is_number, parts)) for parts in words)
    return delimiter in ";|" or not crowded


def _commas_separate(lines: list[str], options: ReadOptions) -> bool:
    """Lines like 12,5 are two integers or one decimal, unless something else tells which."""
    rows = [line.strip() for line in lines if any(map(is_number, Dialect(",").split(line)))]
    if not all(map(_TWO_INTEGERS_OR_ONE_DECIMAL.fullmatch, rows)):
        return True
    if options.decimal:
        return options.decimal == "."
    if any(re.search(r",0\d|^-0,", row) for row in rows):
        return False
    titles = [line for line in lines if line.strip() not in rows]
    named = bool(titles) and re.fullmatch(r"[^,]+,(\s*[qQ]|\S)[^,]*", titles[-1].strip())
    if all("," in row for row in rows) and (named or options.iq or options.columns):
        return True
    raise InputError(
        f"a line like {next((row for row in rows if ',' in row), '1,5')!r} may be two columns "
        "or one number with a decimal comma: give --delimiter , or --decimal ,"
    )
