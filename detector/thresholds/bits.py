"""Logarithms read off the bits of a float32, which unlike the library's can be vectorised."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ingest.compiled import inline


def _reinterpreted(source: Any, result: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(result))

    return intrinsic(lambda context, value: (result(source), generate))


bits_of = _reinterpreted(types.float32, types.int32)
_float_of = _reinterpreted(types.int32, types.float32)


@inline
def rough_log(value: float) -> np.float32:
    """The natural logarithm of a positive number to 0.0002: two terms of the atanh series."""
    real, bits = np.float32, bits_of(value)
    mantissa = _float_of(np.int32(bits & 0x7FFFFF | 0x3F800000))
    z = (mantissa - real(2**0.5)) / (mantissa + real(2**0.5))
    octaves = real(np.int32(bits >> 23)) - real(126.5)
    return octaves * real(np.log(2)) + z * (real(2) + real(2 / 3) * z * z)
