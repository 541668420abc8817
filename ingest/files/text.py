"""Text and CSV: columns of I and Q, or a matrix."""

import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ingest.errors import InputError
from ingest.files import units
from ingest.files.container import quadrature_name
from ingest.files.dialect import Dialect, decode
from ingest.files.labels import Labels, is_scalar, key_of, label_of
from ingest.files.limits import MAX_TEXT_BYTES, check_size
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.table import Table, read_table
from ingest.files.variables import sliceable

_COUNTER_NAMES = ("index", "pulse", "sample", "n", "seq", "sweep", "row")
_FEWEST_ROWS_TO_JUDGE = 10
_FEWEST_IN_FAMILY = 3
_NUMBER = re.compile(r"(?:^[-+])?\d+(?:[.,]\d+)?(?:e[-+]\d+)?")


def read_text(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    check_size(path.stat().st_size, "the text", MAX_TEXT_BYTES)
    text, encoding = decode(path.read_bytes(), options.encoding)
    table = read_table(text, options)
    labels, columns = _split_off_labels(table)
    if options.columns:
        columns = _chosen(options.columns, table)
    else:
        columns = _without_strangers(_without_counters(columns, table), table)
        columns = _in_numbered_order(_with_dead_cells(columns, table), table)
    names = [table.names[column] for column in columns]
    if pairs := _named_pairs(names):
        columns = [columns[index] for index in pairs]
    elif not options.columns and [name.lower() for name in names] in (["i"], ["q"]):
        raise InputError(f"column {names[0]} has no partner: I and Q both need a column of numbers")
    values = table.values[:, columns]
    if pairs:
        options = replace(options, iq=True)
    elif _two_columns_are_iq(values, options):
        table.warnings.append("the two columns are read as I and Q; --iq or --scale says for sure")
        options = replace(options, iq=True)

    if labels.range_m is None and not options.iq and options.range_axis != 0:
        _read_ranges(names, table.dialect, labels)

    contents = matrix_contents(sliceable(values), labels, options)
    contents.warnings += table.warnings
    if labels.names:
        contents.details["metadata from"] = ", ".join(labels.names.values())
    delimiter = {" ": "white space", "\t": "tab"}.get(table.dialect.delimiter)
    contents.details["text"] = (
        f"{encoding}, separator {delimiter or repr(table.dialect.delimiter)}, "
        f"decimal mark {table.dialect.decimal!r}"
    )
    shown = [table.names[column] or str(table.positions[column]) for column in columns]
    if len(shown) > 6:
        shown[3:-1] = ["..."]
    contents.details["columns"] = ", ".join(shown) + (" (I and Q)" if options.iq else "")
    return contents


def _split_off_labels(table: Table) -> tuple[Labels, list[int]]:
    labels, columns = Labels(), []
    for column, name in enumerate(table.names):
        if label := label_of(name):
            values = table.values[:, column].real
            labels.add(name, values[:1] if is_scalar(label) else values)
        else:
            columns.append(column)
    return labels, columns


def _without_counters(columns: list[int], table: Table) -> list[int]:
    """Samples do not rise from each row to the next. A row number, a clock or an angle does, but
    for where it starts again."""
    for end in (0, -1):
        while len(columns) > 1:
            column = columns[end]
            if key_of(table.names[column]) not in _COUNTER_NAMES:
                if not _counts(table.values[:, column].real):
                    break
                table.warnings.append(
                    f"column {table.positions[column]} keeps rising, so it is taken for a counter "
                    "and not read; --columns overrides this"
                )
            columns = [other for other in columns if other != column]
    return columns


def _counts(values: np.ndarray) -> bool:
    if len(values) < _FEWEST_ROWS_TO_JUDGE or not np.isfinite(values).all():
        return False
    rises = values[1:] > values[:-1]
    if rises.all():
        return True
    # Where it starts again it falls nearly all the way, as no smooth echo does.
    with np.errstate(over="ignore"):
        falls = (values[:-1] - values[1:])[~rises]
        return rises.mean() > 0.9 and bool((falls > 0.8 * np.ptp(values)).all())


def _family(name: str) -> str | None:
    """What cell0 and cell12 have in common, if the name has a number."""
    pattern, n_numbers = _NUMBER.subn("#", name.lower())
    return pattern if n_numbers else None


def _without_strangers(columns: list[int], table: Table) -> list[int]:
    """Beside numbered cells, a column with a name of another kind is no cell."""
    families = Counter(_family(table.names[column]) for column in columns)
    del families[None]
    kept = [column for column in columns if families[_family(table.names[column])] > 1]
    if len(kept) < _FEWEST_IN_FAMILY or 2 * len(kept) <= len(columns):
        return columns
    if strangers := sorted(set(columns).difference(kept)):
        shown = ", ".join(table.names[c][:40] or str(table.positions[c]) for c in strangers[:6])
        table.warnings.append(
            f"not read, since not named like the cells: {shown}; --columns overrides this"
        )
    return kept


def _with_dead_cells(columns: list[int], table: Table) -> list[int]:
    """An empty column among the cells, or named like them, keeps its place as missing samples."""
    if not columns:
        return columns
    families = {_family(table.names[column]) for column in columns}
    first, last = table.positions[columns[0]], table.positions[columns[-1]]

    spaced = len(columns) > 2 and all(table.positions[c] + 1 in table.empty for c in columns[:-1])

    def is_cell(position: int, name: str) -> bool:
        if family := _family(name):
            return family in families
        is_spacer = not name and (spaced or any(table.names))
        return first < position < last and None in families and not is_spacer

    dead = sorted(at for at, name in table.empty.items() if is_cell(at, name))
    if dead:
        table.warnings.append(
            f"read as missing samples, since empty: column {', '.join(map(str, dead[:6]))}"
            f"{' and more' * (len(dead) > 6)}; --columns overrides this"
        )
    return sorted(columns + _add_empty(dead, table), key=table.positions.__getitem__)


def _in_numbered_order(columns: list[int], table: Table) -> list[int]:
    """Cells named cell0, cell1, cell10, cell2 were sorted as text. A lost one moves the rest."""
    names = [table.names[column] for column in columns]
    found = [re.findall(r"\d{1,9}", name) for name in names]
    if len(set(map(_family, names))) != 1 or any(len(numbers) != 1 for numbers in found):
        return columns
    numbers = [int(number) for [number] in found]
    if numbers != sorted(numbers):
        table.warnings.append("the columns are put in the order of their numbers")
    if len(set(np.diff(sorted(numbers)))) > 1 and min(np.diff(sorted(numbers))) == 1:
        table.warnings.append("the columns' numbers skip: the cells are counted as they come")
    return [column for _, column in sorted(zip(numbers, columns, strict=True))]


def _add_empty(positions: list[int], table: Table) -> list[int]:
    """Give the table columns of NaN for these of its empty ones, and return where they are."""
    start = len(table.names)
    if positions:
        check_size(table.values[:, :1].nbytes * (start + len(positions)), "the table")
        padding = ((0, 0), (0, len(positions)))
        table.values = np.pad(table.values, padding, constant_values=np.nan)
        table.names += [table.empty[position] for position in positions]
        table.positions += positions
    return list(range(start, len(table.names)))


def _read_ranges(names: list[str], dialect: Dialect, labels: Labels) -> None:
    """From a header such as 1000,1015 or 1.0 km,1.1 km. Numbers that go up by 1 only count."""
    matches = [re.fullmatch(r"([-+\d.,eE]+)\W*([a-zA-Z]*)\W*", name) for name in names]
    numbers = [dialect.number(match[1]) if match else None for match in matches]
    found_units = {match[2] for match in matches if match}
    if len(names) < 2 or None in numbers or len(found_units) > 1:
        return
    ranges, [unit] = np.array(numbers), found_units
    if units.factor(unit, units.LENGTH) if unit else (ranges[1:] != ranges[:-1] + 1).any():
        labels.add("range", ranges, unit)
        labels.names["range_m"] = "the header (ranges)"


def _chosen(wanted: str, table: Table) -> list[int]:
    columns = []
    _add_empty(sorted(table.empty), table)
    names = [name.lower() for name in table.names]
    for item in (part.strip().lower() for part in wanted.split(",")):
        if span := re.fullmatch(r"(\d+)(?:-(\d+))?", item):
            first, last = int(span[1]), int(span[2] or span[1])
            found = [index for index, at in enumerate(table.positions) if first <= at <= last]
            found.sort(key=table.positions.__getitem__)
            if len(found) != last - first + 1:
                found = []
        else:
            found = [names.index(item)] if item in names else []
        if not found:
            choices = (
                f"{at} {name}".strip()
                for at, name in zip(table.positions, table.names, strict=True)
                if at not in table.empty
            )
            raise InputError(f"--columns {item}: the columns of numbers are {', '.join(choices)}")
        columns += found
    return columns


def _named_pairs(names: list[str]) -> list[int]:
    """The positions of I, Q, I, Q, ... where the header names them so."""
    index_of = {name.lower(): index for index, name in enumerate(names)}
    pairs = []
    for name, index in index_of.items():
        if partner := quadrature_name(name, index_of):
            pairs += [index, index_of[partner]]
    return pairs


def _two_columns_are_iq(values: np.ndarray, options: ReadOptions) -> bool:
    if values.shape[1] != 2 or values.dtype.kind == "c" or options.scale or options.iq:
        return False
    if (np.abs(np.mean(values < 0, axis=0) - 0.5) < 0.3).all():
        return True
    raise InputError(
        "the two columns may be I and Q with an offset, or two range cells: "
        "give --iq, or --scale power, amplitude or db"
    )
