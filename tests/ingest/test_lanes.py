import os
import subprocess
import sys

import llvmlite.binding
import numba
import numpy as np
import pytest

from ingest import lanes
from ingest.lanes import load, load_some, store, store_some, where


@numba.njit
def exercise(x, out):
    a, b = load(x, 0), load(x, 16)
    store(out, 0, (2 * a - b) / (1 + b * b) + type(a)(0.5))
    store(out, 16, where((a > 0) & (b <= 0.5) | (a < -1), lanes.larger(a, b), 7))
    store(out, 32, lanes.root(lanes.magnitude(lanes.evens(a, b))) + lanes.smaller(0.25, b))
    store_some(out, 48, load_some(x, 3, 5) + 1, 9)
    word = lanes.bits(a > 0)
    found = lanes.count_bits(word), lanes.lowest_bit(word), lanes.every(a > 0), lanes.every(a < 9)
    return found, lanes.total(lanes.narrowed(b)), where(x[0] > 9, x[1], lanes.larger(x[2], 5))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_lanes_compute_what_numpy_does(kind):
    x, out = np.random.default_rng(4).normal(size=32).astype(kind), np.full((4, 16), -1, kind)
    found, total, scalar = exercise(x, out)
    a, b = x.reshape(2, 16)
    expected = [
        (2 * a - b) / (1 + b * b) + 0.5,
        np.where((a > 0) & (b <= 0.5) | (a < -1), np.maximum(a, b), 7),
        np.sqrt(abs(x[::2])) + np.minimum(0.25, b),
        [*(x[3:8] + 1), *[1] * 4, *[-1] * 7],
    ]
    np.testing.assert_allclose(out, expected, atol=1e-6)
    assert found == ((a > 0).sum(), np.argmax(a > 0), False, True)
    assert (total, scalar) == (pytest.approx(b.sum(), abs=1e-5), 5)


STORE_EACH = """
import numba, numpy as np
from ingest.lanes import load, store_each

@numba.njit
def keep_positive(x, out):
    a = load(x, 0)
    store_each(out, 0, 32, (a, a + a), a > 0)

x, out = np.float32(np.arange(16) % 3 - 1), np.full((2, 32), 7, np.float32)
keep_positive(x, out)
assert (out[:, :16] == np.where(x > 0, [x, 2 * x], 7)).all() and (out[:, 16:] == 7).all()
print(*keep_positive.inspect_asm().values())
"""


@pytest.mark.skipif(not llvmlite.binding.get_host_cpu_features().get("avx2"), reason="needs AVX2")
def test_store_each_avoids_the_masked_store_of_avx():
    narrow = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx,+avx2"}
    assembly = subprocess.check_output([sys.executable, "-c", STORE_EACH], env=narrow, text=True)
    assert "ymm" in assembly
    assert "vmaskmov" not in assembly
