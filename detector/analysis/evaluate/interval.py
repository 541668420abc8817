"""A confidence interval for the rate of events that come in clumps."""

import numpy as np
from scipy import stats

BATCHES = 20
CONFIDENCE = 0.95


def effective_share(events: np.ndarray, trials: np.ndarray) -> float:
    """What one trial is worth in independent ones, given the counts of each row in time order.

    The variance of the rate is taken from its spread over 20 consecutive batches of rows, and
    compared with the binomial one; Student's t allows for the batches being few.
    """
    n_batches = min(BATCHES, len(events))
    if n_batches < 2 or not 0 < events.sum() < trials.sum():
        return 1.0
    starts = np.arange(n_batches) * len(events) // n_batches
    events, trials = np.add.reduceat(events, starts), np.add.reduceat(trials, starts)
    rate = events.sum() / trials.sum()
    variance = np.sum((events - rate * trials) ** 2) * n_batches / (n_batches - 1)
    binomial = trials.sum() * rate * (1 - rate)
    tail = (1 + CONFIDENCE) / 2
    widening = (stats.t.ppf(tail, n_batches - 1) / stats.norm.ppf(tail)) ** 2
    return float(binomial / max(variance * widening, binomial))


def rate_interval(events: int, trials: int, share: float) -> tuple[float, float]:
    """The Clopper-Pearson interval, with both counts scaled to their independent `share`."""
    hits, misses = events * share, (trials - events) * share
    tail = (1 - CONFIDENCE) / 2
    return (
        float(stats.beta.ppf(tail, hits, misses + 1)) if hits else 0.0,
        float(stats.beta.isf(tail, hits + 1, misses)) if misses else 1.0,
    )
