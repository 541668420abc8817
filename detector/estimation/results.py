"""What every filter and every fit returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Filtered:
    """The state at each of n times, given the observations up to and including that time.

    A filter that takes a batch of series puts the batch's axes in front of every field.
    """

    mean: Array  # (n, n_states)
    covariance: Array  # (n, n_states, n_states)
    log_likelihood: float | Array  # NaN where the filter broke down


@dataclass(frozen=True)
class Fit:
    """The parameters at a maximum of the likelihood."""

    parameters: Array
    log_likelihood: float
    converged: bool
