import copy

import numba
import numpy as np
import pytest

from ingest.bound import Bound, Slot, call

ROWS, FIRST = Slot("rows", 0, numba.float32[:, ::1]), Slot("first", 3, numba.int64)
TALLY = np.dtype([("count", np.int64), ("total", np.float64)])


@numba.njit
def add_rows(scale, rows, negate, sums, first, tally):
    for row in range(first, len(rows)):
        for cell in range(rows.shape[1]):
            sums[1, row % 2, cell] += scale * (-rows[row, cell] if negate else rows[row, cell])
        tally[1].count += 1
    return first - len(rows)


@numba.njit
def called(address, slots):
    return call(address, slots)


def by_address(bound, rows, first):
    return called(bound.compile(), np.array([rows.ctypes.data, *rows.shape, first]))


def by_name(bound, rows, first):
    return bound(rows=rows, first=first)


@pytest.mark.parametrize("run", [by_address, by_name])
@pytest.mark.parametrize("negate", [False, True])
def test_every_kind_of_argument_arrives(run, negate):
    rows, sums = np.arange(15, dtype=np.float32).reshape(5, 3), np.zeros((2, 2, 3))
    tally = np.zeros(2, TALLY)
    assert run(Bound(add_rows, 0.5, ROWS, negate, sums, FIRST, tally), rows, 1) == -4
    expected = np.array([rows[2] + rows[4], rows[1] + rows[3]]) * (-0.5 if negate else 0.5)
    np.testing.assert_array_equal(sums, [np.zeros((2, 3)), expected])
    assert tally["count"].tolist() == [0, 4]


def test_a_copy_works_on_its_own_arrays():
    sums, rows = np.zeros((2, 2, 3)), np.ones((2, 3), np.float32)
    bound = Bound(add_rows, 1.0, ROWS, False, sums, FIRST, np.zeros(2, TALLY))
    bound.compile()
    copied, its_sums = copy.deepcopy((bound, sums))
    by_address(copied, rows, 0)
    assert (sums.sum(), its_sums.sum()) == (0, 6)


def test_an_array_with_gaps_is_refused():
    bound = Bound(
        add_rows, 1.0, ROWS, False, np.zeros((2, 2, 6))[..., ::2], FIRST, np.zeros(2, TALLY)
    )
    with pytest.raises(TypeError, match="contiguous"):
        bound.compile()
