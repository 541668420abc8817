import csv
import io

import numpy as np

from detector.output.number_rows import NumberRows


def test_the_text_is_that_of_the_csv_module():
    rng, n = np.random.default_rng(0), 20_000
    odd = [0.0, -0.0, 0.1, 1.0, 0.5, 2.0**52, 1e-5, 1e300, np.nan, -np.inf, 0.03125, 99.99999999999]
    columns = [
        rng.integers(-(2**63) + 1, 2**63, n) >> rng.integers(0, 63, n),
        rng.normal(size=n) * 10.0 ** rng.integers(0, 9, n),
        rng.uniform(0, 360, n).astype(np.float32),
        np.r_[odd, rng.integers(0, 50, n - len(odd)) * 0.36],
    ]
    expected = io.StringIO()
    rows = zip(*(column.tolist() for column in columns), strict=True)
    csv.writer(expected, lineterminator="\n").writerows(rows)
    text = b"".join(map(bytes, NumberRows([False, True, True, True]).lines(columns)))
    assert text.decode().splitlines() == expected.getvalue().splitlines()
