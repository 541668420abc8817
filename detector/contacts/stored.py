"""The stage's tables as plain arrays, one for each field, and back."""

import math
from collections.abc import Mapping

import numpy as np

from ingest.errors import InputError

STATE_VERSION = 1
_MOST_CELLS = 2**24


def flattened(tables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    state = {"version": np.array(STATE_VERSION)}
    for name, table in tables.items():
        state |= {key: column.copy() for key, column in _columns(name, table).items()}
    return state


def rebuilt(
    state: Mapping[str, np.ndarray],
    of_fixed_size: Mapping[str, np.ndarray],
    of_any_length: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """New tables like those given, filled from the state."""
    tables = {}
    try:
        if not np.array_equal(state["version"], STATE_VERSION):
            raise InputError(f"the contact state has the unknown version {state['version']}")
        for name, like in {**of_fixed_size, **of_any_length}.items():
            shape = like.shape
            if name in of_any_length:
                shape = (*state[next(iter(_columns(name, like)))].shape[:1], *shape[1:]) or (0,)
            tables[name] = np.zeros(shape, like.dtype)
            for key, column in _columns(name, tables[name]).items():
                if state[key].shape != column.shape or state[key].dtype != column.dtype:
                    raise InputError(f"the contact state is damaged: {key} has the wrong shape")
                column[...] = state[key]
    except KeyError as error:
        raise InputError(f"the contact state lacks {error}") from None
    return tables


def check_scale(range0_m: float, step_m: float, n_cells: int) -> None:
    if not (0 < n_cells <= _MOST_CELLS and step_m and math.isfinite(range0_m + step_m)):
        raise InputError("the contact state is damaged: its range scale cannot be")


def _columns(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{field}": table[field] for field in table.dtype.names or ()} or {name: table}
