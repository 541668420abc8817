"""Text to a table of numbers, leaving out titles, comments and columns of words."""

import dataclasses
import itertools
import re
from array import array
from collections import Counter
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ingest.errors import InputError
from ingest.files.dialect import Dialect, is_number, sniff
from ingest.files.labels import label_of
from ingest.files.limits import MAX_LINE_BYTES, MAX_TEXT_LINES, check_size
from ingest.files.options import ReadOptions

_SAMPLE_CHARACTERS = 100_000
# Empty rows and comments, but not a spreadsheet's #N/A or #DIV/0!
_IGNORED_LINE = re.compile(r"""[\s,;|"\x1a]*$|\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)""")
_NOTHING = re.compile(r"\s*(-*|#?n/?a|null|none|\?|\.)\s*", re.IGNORECASE)
_FEWEST_RANGES = 5  # in a header of nothing else; fewer may step evenly by chance

Line = tuple[int, str]


@dataclass
class Table:
    """`names` and `positions` (counted from 1) describe the columns of `values`.

    `empty` has the name, by position, of each column that holds nothing.
    """

    values: np.ndarray
    names: list[str]
    positions: list[int]
    dialect: Dialect
    warnings: list[str]
    empty: dict[int, str] = dataclasses.field(default_factory=dict)


def read_table(text: str, options: ReadOptions) -> Table:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        options = replace(options, delimiter=options.delimiter or declared[1])
    if text.count("\n") + text.count("\r") - text.count("\r\n") > MAX_TEXT_LINES:
        raise InputError(f"the text is over the limit of {MAX_TEXT_LINES:,} lines")
    all_lines = re.split(r"\r{0,2}\n|\r", text.rstrip("\x1a"))
    check_size(max(map(len, all_lines)), "a line of the text", MAX_LINE_BYTES)
    numbered = list(enumerate(all_lines, 1))[options.skip_rows :]
    lines = [line for line in numbered if not _IGNORED_LINE.match(line[1])]
    sample = _sample(lines)
    dialect = sniff(sample, options)
    width, columns = _layout([dialect.split(line) for line in sample])

    n_titles = _count_titles(lines, dialect, width, columns)
    titles, body = lines[:n_titles], lines[n_titles:]
    # NumPy writes its header as a comment.
    above = titles or [line for line in numbered[: numbered.index(body[0])] if line[1].strip()]
    header = _header([dialect.split(line.lstrip("#%")) for _, line in above[-2:]], width, columns)
    warnings = [
        f"line {number} is taken for a title, not for samples: {line[:60]!r}"
        for number, line in titles[-3:]
        if any(map(is_number, fields := dialect.split(line)))
        and not (fields == header and label_of(header[0]))
    ]
    warnings += [
        f"column {column + 1} is not read: {field.strip()[:40]!r} is not a plain number"
        for column, field in enumerate(dialect.split(body[0][1]))
        if column not in columns and re.match(r"\s*[-+(\u2212]?[.,]?\d", field)
    ][:3]
    if body[-1][0] == len(all_lines):
        _check_last_number([dialect.split(line)[-1] for _, line in body[-200:]], warnings)
    values = _values(body, dialect, width, columns)

    names = [header[column].strip() for column in columns]
    rows = [dialect.split(line) for line in _sample(body)]
    empty = {
        column + 1: header[column].strip() if column < len(header) else ""
        for column in set(range(width)).difference(columns)
        if all(_NOTHING.fullmatch(row[column]) for row in rows if column < len(row))
    }
    return Table(values, names, [column + 1 for column in columns], dialect, warnings, empty)


def _sample(lines: list[Line]) -> list[str]:
    if not lines:
        raise InputError("the file holds no rows of numbers")
    n_wanted = min(300, max(5, _SAMPLE_CHARACTERS // len(lines[len(lines) // 2][1])))
    step = max(1, len(lines) // n_wanted)
    return [line for _, line in lines[:5] + lines[5::step]]


def _layout(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of fields in a row, and which of them hold numbers."""
    numeric = [[is_number(field) for field in row] for row in rows]
    widths = Counter(len(row) for row in numeric if any(row))
    if not widths:
        raise InputError("the file holds no rows of numbers; see --delimiter and --encoding")
    width = widths.most_common(1)[0][0]
    # One number is enough to keep a column, so that a damaged one is reported, not left out.
    usual = [row for row in numeric if any(row) and len(row) == width]
    return width, np.flatnonzero(np.any(usual[len(usual) // 4 :], axis=0)).tolist()


def _count_titles(lines: list[Line], dialect: Dialect, width: int, columns: list[int]) -> int:
    previous: list[str] = []
    for index, (_, line) in enumerate(lines):
        fields = dialect.split(line)
        following = dialect.split(lines[index + 1][1]) if index + 1 < len(lines) else fields
        if _numbers_the_columns(fields, dialect) and not _numbers_the_columns(following, dialect):
            previous = []
        elif len(fields) == width and all(is_number(fields[column]) for column in columns):
            # Just above the samples, a line that is half numbers is more likely a damaged row.
            if len(previous) > 1 and 2 * sum(map(is_number, previous)) >= max(width, len(previous)):
                _row(lines[index - 1][0], previous, dialect, width, columns)
            return index
        else:
            previous = fields
    raise InputError("the file holds no complete row of numbers")


def _numbers_the_columns(fields: list[str], dialect: Dialect) -> bool:
    """A header of numbers: 0,1 as pandas writes it, or ranges, perhaps beside a time or a name."""
    read = [(field.strip(), dialect.number(field)) for field in fields if field.strip()]
    named = {name for name, number in read if number is None and label_of(name)}
    read = [(name, number) for name, number in read if name not in named]
    n_words = len(list(itertools.takewhile(lambda entry: entry[1] is None, read)))
    names, numbers = ([entry[part] for entry in read[n_words:]] for part in (0, 1))
    if not numbers or not all(isinstance(number, float) for number in numbers):
        return False
    if len(fields) > 1 and names == [str(index) for index in range(len(names))]:
        return len(names) > 1 or bool(named) or fields == ["", "0"]
    if named:
        return True
    with np.errstate(all="ignore"):
        steps = np.diff(np.array(numbers))
        return len(numbers) >= _FEWEST_RANGES - min(n_words, 1) and bool(
            0 < steps[0] < 1e30 and np.allclose(steps, steps[0], rtol=0.05, atol=0)
        )


def _header(rows: list[list[str]], width: int, columns: list[int]) -> list[str]:
    """The last row that gives each column a name of its own, which a row of units does not."""
    for row in reversed(rows):
        if columns[-1] < len(row) <= width and len({row[at] for at in columns}) == len(columns):
            return row
    return [""] * width


def _values(body: list[Line], dialect: Dialect, width: int, columns: list[int]) -> np.ndarray:
    reals, imaginaries = array("d"), array("d")
    pick = itemgetter(*columns, 0)  # the extra item makes a tuple of one column too
    for number, line in body:
        fields = dialect.split(line)
        if len(fields) == width and dialect.decimal == "." and not imaginaries:
            try:
                reals.fromlist(list(map(float, pick(fields)[:-1])))
                continue
            except ValueError:
                pass
        row = _row(number, fields, dialect, width, columns)
        if imaginaries or any(isinstance(value, complex) for value in row):
            imaginaries.frombytes(bytes(8 * (len(reals) - len(imaginaries))))
            imaginaries.extend(value.imag for value in row)
        reals.extend(value.real for value in row)
    values = np.frombuffer(reals)
    if imaginaries:
        values = values.astype(complex)
        values.imag = imaginaries
    return values.reshape(len(body), -1)


def _row(
    number: int, fields: list[str], dialect: Dialect, width: int, columns: list[int]
) -> list[float | complex]:
    if len(fields) <= columns[-1] or any(field.strip() for field in fields[width:]):
        raise InputError(
            f"line {number} has {len(fields)} columns where the others have {width}: "
            "the file is truncated or damaged, or the line is a title (see --skip-rows)"
        )
    row = []
    for column in columns:
        value = dialect.number(fields[column])
        if value is None:
            raise InputError(
                f"line {number}, column {column + 1}: {fields[column].strip()[:40]!r} is not a "
                f"number with the decimal mark {dialect.decimal!r} (write NaN for a missing "
                "sample; see also --decimal and --skip-rows)"
            )
        row.append(value)
    return row


def _check_last_number(last_fields: list[str], warnings: list[str]) -> None:
    """A file without a final line end may have been cut inside its last number."""
    *others, last = (len(field.strip().lstrip("+-")) for field in last_fields)
    if len(others) >= 10 and last < min(others):
        problem = f"the last number, {last_fields[-1].strip()!r}, is shorter than those above it"
        if min(others) == max(others) and min(others) > 5:
            raise InputError(f"the file is truncated: {problem}")
        warnings.append(f"the file may be truncated: {problem}")
