import numpy as np
import pytest


@pytest.fixture(scope="session")
def garch():
    """Rows of complex GARCH samples, from a recursion that shares no code with the product."""

    def draw(n_series, length, coefficients=(0.5, 0.2, 0.3), seed=0):
        k, alpha, beta = coefficients
        rng = np.random.default_rng(seed)
        samples = rng.normal(scale=0.5**0.5, size=(length + 100, n_series, 2)) @ [1, 1j]
        variance = np.full(n_series, k / (1 - alpha - beta))
        for row in samples:
            row *= np.sqrt(variance)
            variance = k + alpha * variance + beta * np.abs(row) ** 2
        return samples[100:].T

    return draw
