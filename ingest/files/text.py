"""Text and CSV: columns of I and Q, or a matrix."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ingest.errors import InputError
from ingest.files.container import quadrature_name
from ingest.files.dialect import decode
from ingest.files.labels import Labels, is_scalar, key_of, label_of
from ingest.files.limits import MAX_TEXT_BYTES, check_size
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.table import Table, read_table
from ingest.files.variables import sliceable

_COUNTER_NAMES = ("index", "pulse", "sample", "n", "seq", "sweep", "row")
_FEWEST_ROWS_TO_JUDGE = 10


def read_text(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    check_size(path.stat().st_size, "the text", MAX_TEXT_BYTES)
    text, encoding = decode(path.read_bytes(), options.encoding)
    table = read_table(text, options)
    labels, columns = _split_off_labels(table)
    if options.columns:
        columns = _chosen(options.columns, table)
    else:
        columns = _without_counter(columns, table)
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

    contents = matrix_contents(sliceable(values), labels, options)
    contents.warnings += table.warnings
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


def _without_counter(columns: list[int], table: Table) -> list[int]:
    """Samples do not rise from each row to the next; a row number or a clock does."""
    if len(columns) < 2:
        return columns
    first = table.values[:, columns[0]].real
    if key_of(table.names[columns[0]]) in _COUNTER_NAMES:
        return columns[1:]
    if len(first) >= _FEWEST_ROWS_TO_JUDGE and (first[1:] > first[:-1]).all():
        table.warnings.append(
            f"column {table.positions[columns[0]]} always rises, so it is taken for a counter "
            "and not read; --columns overrides this"
        )
        return columns[1:]
    return columns


def _chosen(wanted: str, table: Table) -> list[int]:
    columns = []
    names = [name.lower() for name in table.names]
    for item in (part.strip().lower() for part in wanted.split(",")):
        if span := re.fullmatch(r"(\d+)(?:-(\d+))?", item):
            first, last = int(span[1]), int(span[2] or span[1])
            found = [index for index, at in enumerate(table.positions) if first <= at <= last]
            if len(found) != last - first + 1:
                found = []
        else:
            found = [names.index(item)] if item in names else []
        if not found:
            choices = (
                f"{at} {name}".strip()
                for at, name in zip(table.positions, table.names, strict=True)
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
