"""Sixteen floats side by side in compiled code, as one value with the arithmetic of a float.

The compiler maps them to whatever vectors the processor has. That is surer than leaving a loop to
its vectoriser, and much quicker to compile. Comparisons give a mask, for `where` and `bits`.

    x = load(samples, at)
    store(out, at, where(x > 0, 2 * x, 0))

An index counts from the start of a C-contiguous array as if it were flat. Nothing checks bounds.
"""

# ruff: noqa: F401
from ingest.lanes.functions import (
    bits,
    count_bits,
    evens,
    every,
    filled,
    first,
    first_pairs,
    float_bits,
    is_scalar,
    lane,
    larger,
    last_pairs,
    least,
    like,
    lowest_bit,
    magnitude,
    narrowed,
    odds,
    root,
    rough_log,
    shuffle,
    smaller,
    total,
    where,
)
from ingest.lanes.kinds import WIDTH, Lanes
from ingest.lanes.memory import (
    get,
    load,
    load_some,
    prefetch,
    prefetch_far,
    put,
    store,
    store_each,
    store_some,
)
