"""The upper tail of a score, fitted to its highest values and followed beyond them.

With t = -log(chance of being exceeded), the score is taken to grow as

    x(t) = x0 + c (t^shape - t0^shape) / shape

which holds a Gaussian tail (shape near 0.5), an exponential one (1) and heavier ones. The gap
below the i-th highest of n scores, times i, is then exponential with mean c t_i^(shape - 1),
where t_i = log(n / i) (Renyi). That gives the likelihood of each shape on a grid.
"""

from dataclasses import dataclass

import numpy as np

from detector.observation import tuning

SHAPES = np.linspace(0.1, 2.5, 17)
_USUAL = np.array(tuning.USUAL_SHAPES)[:, None, None]
_LOG_PRIORS = -0.5 * ((SHAPES - _USUAL) / tuning.SHAPE_DEVIATION) ** 2


def _chances(log_likelihood: np.ndarray) -> np.ndarray:
    weights = np.exp(log_likelihood - log_likelihood.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def shared_prior(log_likelihoods: np.ndarray) -> np.ndarray:
    """The log prior of each zone's shape, given all the other zones: (tests, zones, shapes)."""
    wide = _LOG_PRIORS[: len(log_likelihoods)]
    others = _chances(wide + log_likelihoods.sum(axis=1, keepdims=True) - log_likelihoods)
    nearby = np.exp(-0.5 * ((SHAPES[:, None] - SHAPES) / tuning.SHAPE_BETWEEN_ZONES) ** 2)
    # A little of the wide prior lets a zone of land or rain go its own way.
    return np.log(others @ _chances(np.log(nearby)) + 0.05 * _chances(wide))


@dataclass(frozen=True)
class Tail:
    """Fits to many sets of scores at once. The last axis of every field is 1, or the shapes."""

    count: np.ndarray  # n
    rank: np.ndarray  # scores in the tail
    start: np.ndarray  # x0
    scale: np.ndarray  # c
    log_likelihood: np.ndarray

    @classmethod
    def fit(cls, scores: np.ndarray, pfa: np.ndarray) -> "Tail":
        """`scores` (..., n), NaN where missing, is left in another order."""
        count = np.count_nonzero(scores == scores, axis=-1, keepdims=True)
        rank = np.maximum(count**tuning.TAIL_RANK_POWER, 3 * pfa * count).astype(int).clip(1)
        np.negative(scores, out=scores).sort(axis=-1)
        highest = -np.nan_to_num(scores[..., : rank.max() + 1])
        i = np.arange(1, highest.shape[-1], dtype=np.float32)
        used = i <= rank
        gaps = np.where(used, -i * np.diff(highest), 0)
        log_t = np.log(np.log(np.maximum((count.astype(np.float32) + 1) / i, 1.5))) * used
        growth = np.exp(log_t[..., None] * (1 - SHAPES).astype(np.float32))
        scale = np.maximum((gaps[..., None, :] @ growth)[..., 0, :] / rank, 1e-3)
        log_likelihood = -rank * np.log(scale) + (1 - SHAPES) * log_t.sum(axis=-1, keepdims=True)
        log_likelihood -= log_likelihood.max(axis=-1, keepdims=True)
        start = np.take_along_axis(highest, np.minimum(rank, highest.shape[-1] - 1), -1)
        enough = count >= tuning.FIRST_SCORES
        return cls(count, rank, np.where(enough, start, np.inf), scale, log_likelihood * enough)

    def threshold(self, pfa: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
        """The score that the next one exceeds with chance `pfa`, averaged over what the scores
        leave unknown of scale and shape. So it is cautious while there are few."""
        chances = _chances(log_prior + self.log_likelihood)
        t0 = np.log(np.maximum((self.count + 1) / (self.rank + 1), 1.5))
        base, wanted = t0**SHAPES, np.maximum(-np.log(pfa) - t0, 0.1)
        first = self.scale * ((t0 + wanted) ** SHAPES - base) / SHAPES
        log_excess = (chances * np.log(first)).sum(axis=-1, keepdims=True)
        for _ in range(5):  # Newton's method on the logarithms of excess and of rarity
            growth = np.exp(log_excess) * SHAPES / self.scale
            t = (base + growth) ** (1 / SHAPES)
            beyond = chances * (1 + (t - t0) / self.rank) ** -self.rank + 1e-300
            slope = t * growth / (SHAPES * (base + growth)) / (1 + (t - t0) / self.rank)
            total = beyond.sum(axis=-1, keepdims=True)
            rarity = np.maximum(-np.log(total), 1e-6)
            rate = (beyond * slope).sum(axis=-1, keepdims=True) / total / rarity
            log_excess += (np.log(wanted / rarity) / rate).clip(-2, 2)
        return (self.start + np.exp(log_excess))[..., 0]
