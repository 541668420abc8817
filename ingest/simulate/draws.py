"""Random numbers that do not depend on what else is drawn, or on when."""

import numpy as np

# Beyond the numbers of the seed's children, which go to the clutter, the noise and the targets.
_NAMED = 2**32 - 1


def named_generator(seed: int, name: str, index: int = 0) -> np.random.Generator:
    """A generator for one part of a scene, the same whatever other parts there are."""
    key = (_NAMED, index, *name.encode())
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class Lottery:
    """Four uniform numbers for each index, which can be looked up again and in any order."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._key = int(rng.integers(2**63))

    def draw(self, index: np.ndarray) -> np.ndarray:
        """(len(index), 4), for indices that do not fall."""
        first, last = int(index[0]), int(index[-1])
        # Philox makes four numbers from each value of its counter.
        rng = np.random.Generator(np.random.Philox(key=self._key, counter=first))
        return rng.random((last - first + 1, 4))[index - first]
