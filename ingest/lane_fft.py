"""The DFT down the rows of a strip of 16 cells, in place, by decimation in frequency.

A strip is (rows, I and Q, 16) float32. It stays in the first-level cache, which makes this several
times quicker than a library's FFT and the passes around it.
"""

import numpy as np

from ingest.compiled import inline, lean_kernel
from ingest.lanes import WIDTH, Lanes, filled, load, store


def phasors_for(n_bins: int) -> np.ndarray:
    """(bins, 2): cosine and sine of each bin's phase step from row to row."""
    angle = 2 * np.pi * np.arange(n_bins) / n_bins
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)


def rows_of_bins(n_bins: int) -> np.ndarray:
    """The row in which each bin is left: its digits, in the prime factors of `n_bins`, reversed."""
    digits, rows, span, prime = np.arange(n_bins), np.zeros(n_bins, np.int64), n_bins, 2
    while span > 1:
        while span % prime:
            prime += 1
        span //= prime
        rows += digits % prime * span
        digits //= prime
    return rows


@inline
def iq_at(strip: np.ndarray, row: int) -> tuple[Lanes, Lanes]:
    return load(strip, 2 * WIDTH * row), load(strip, 2 * WIDTH * row + WIDTH)


@inline
def put_iq(strip: np.ndarray, row: int, i: Lanes, q: Lanes) -> None:
    store(strip, 2 * WIDTH * row, i)
    store(strip, 2 * WIDTH * row + WIDTH, q)


@inline
def _turned(i: Lanes, q: Lanes, phasors: np.ndarray, step: int) -> tuple[Lanes, Lanes]:
    cosine, sine = phasors[np.uint64(step), 0], phasors[np.uint64(step), 1]
    return i * cosine + q * sine, q * cosine - i * sine


@lean_kernel
def halve(strip: np.ndarray, phasors: np.ndarray) -> int:
    """The passes for the factors of 2, two at a time. Gives the odd length that is left to do."""
    n_bins = span = len(phasors)
    stride = 1
    while span % 4 == 0:
        quarter = span // 4
        for part in range(stride):
            for offset in range(quarter):
                row, step = part * span + offset, offset * stride
                (ai, aq), (bi, bq) = iq_at(strip, row), iq_at(strip, row + quarter)
                ci, cq = iq_at(strip, row + 2 * quarter)
                di, dq = iq_at(strip, row + 3 * quarter)
                ai, aq, ci, cq = ai + ci, aq + cq, ai - ci, aq - cq
                bi, bq, di, dq = bi + di, bq + dq, bi - di, bq - dq
                ai, aq, bi, bq = ai + bi, aq + bq, ai - bi, aq - bq
                ci, cq, di, dq = ci + dq, cq - di, ci - dq, cq + di
                if step:
                    bi, bq = _turned(bi, bq, phasors, 2 * step)
                    ci, cq = _turned(ci, cq, phasors, step)
                    di, dq = _turned(di, dq, phasors, 3 * step)
                put_iq(strip, row, ai, aq)
                put_iq(strip, row + quarter, bi, bq)
                put_iq(strip, row + 2 * quarter, ci, cq)
                put_iq(strip, row + 3 * quarter, di, dq)
        span, stride = quarter, 4 * stride
    if span % 2 == 0:
        span //= 2
        for start in range(0, n_bins, 2 * span):
            for offset in range(span):
                row = start + offset
                (ai, aq), (bi, bq) = iq_at(strip, row), iq_at(strip, row + span)
                put_iq(strip, row, ai + bi, aq + bq)
                bi, bq = _turned(ai - bi, aq - bq, phasors, offset * stride)
                put_iq(strip, row + span, bi, bq)
    return span


@lean_kernel
def finish(strip: np.ndarray, phasors: np.ndarray, span: int, spare: np.ndarray) -> None:
    """The passes for the odd factors of `span`, each a plain DFT. `spare` is a second strip."""
    n_bins, prime = len(phasors), 3
    while span > 1:
        while span % prime:
            prime += 2
        part, stride, turn = span // prime, n_bins // span, n_bins // prime
        for start in range(0, n_bins, span):
            for offset in range(part):
                for term in range(prime):
                    i, q = iq_at(strip, start + offset + term * part)
                    put_iq(spare, term, i, q)
                for digit in range(prime):
                    sum_i, sum_q, step = filled(0), filled(0), 0
                    for term in range(prime):
                        i, q = iq_at(spare, term)
                        i, q = _turned(i, q, phasors, step)
                        sum_i, sum_q, step = sum_i + i, sum_q + q, step + digit * turn
                        step -= n_bins if step >= n_bins else 0
                    i, q = _turned(sum_i, sum_q, phasors, digit * offset * stride)
                    put_iq(strip, start + offset + digit * part, i, q)
        span = part
