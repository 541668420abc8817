"""netCDF's attribute conventions: packed, unsigned and missing values, and units."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.files.variables import Variable

# What the library leaves where nothing was written. Bytes have none, since they need every value.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}

Attribute = Callable[[str], Any]


def text_of(value: Any) -> str | None:
    """An attribute or dataset that holds one string, however it was stored."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return value.strip("\0 ") if isinstance(value, str) else None


def is_packed(attribute: Attribute) -> bool:
    return attribute("scale_factor") is not None or attribute("add_offset") is not None


def decoded(name: str, stored: Variable, attribute: Attribute, default_fill: bool) -> Variable:
    """The values that a variable stands for: stored * scale_factor + add_offset, or NaN.

    `attribute(name)` is None for one that is absent. As the conventions have it, the marks of
    missing values are compared before unpacking.
    """
    stored = replace(stored, unit=text_of(attribute("units")))
    if stored.dtype.kind not in "iuf":
        return stored
    is_unsigned = (text_of(attribute("_Unsigned")) or "").lower() == "true"
    dtype = np.dtype(stored.dtype.str.replace("i", "u")) if is_unsigned else stored.dtype

    def numbers(key: str) -> np.ndarray:
        value = attribute(key)
        values = np.ravel(() if value is None else value)
        if values.dtype.kind not in "iuf":
            try:
                values = np.array([float(text_of(value) or "")])
            except ValueError:
                raise InputError(f"the {key} of {name} is not a number") from None
        return values

    def marks(values: np.ndarray) -> np.ndarray:
        if is_unsigned and values.dtype.kind == "i" == stored.dtype.kind:
            return values.astype(stored.dtype).view(dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(dtype) if dtype.kind == "f" else values

    fill = numbers("_FillValue")
    if not fill.size and default_fill and stored.dtype.str[1:] in _DEFAULT_FILL:
        fill = np.array([_DEFAULT_FILL[stored.dtype.str[1:]]], stored.dtype)
    missing = [*marks(fill), *marks(numbers("missing_value"))]
    lowest, highest = marks(numbers("valid_min"))[:1], marks(numbers("valid_max"))[:1]
    if (limits := marks(numbers("valid_range"))).size == 2:
        lowest, highest = limits[:1], limits[1:]
    scale, offset = [*numbers("scale_factor"), 1][0], [*numbers("add_offset"), 0][0]
    packed = scale != 1 or offset != 0
    if not (packed or missing or lowest.size or highest.size):
        return replace(stored, dtype=dtype, take=lambda *part: stored.take(*part).view(dtype))
    floats = np.result_type(dtype, np.float64 if packed else np.float32)

    def take(axis: int, start: int, stop: int) -> np.ndarray:
        values = np.asarray(stored.take(axis, start, stop)).view(dtype)
        absent = np.zeros(values.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            for tests, compare in ((missing, np.equal), (lowest, np.less), (highest, np.greater)):
                for mark in tests:
                    absent |= compare(values, mark)
            if dtype.itemsize == 8 and not (packed or absent.any()):
                return values  # a time in nanoseconds would not survive as a float
            values = values.astype(floats)
            if packed:
                values = values * _as_written(scale) + _as_written(offset)
        values[absent] = np.nan
        return values

    return replace(stored, dtype=floats, take=take)


def _as_written(number: Any) -> float:
    """A 32-bit 0.001 as 0.001, so that its rounding does not stretch a long axis."""
    return float(str(number))
