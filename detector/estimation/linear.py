"""Linear MIMO and pairwise models: the conventional and UD filters, the score, and the fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detector.estimation.checks import as_covariance, as_matrix
from detector.estimation.likelihood import Bounds, maximise
from detector.estimation.linear_steps import run_conventional, run_ud
from detector.estimation.results import Array, Filtered, Fit
from ingest.errors import InputError

_FORMS = {"ud": run_ud, "conventional": run_conventional}
_COMPLEX_STEP = 1e-60


@dataclass(frozen=True, kw_only=True)
class LinearModel:
    """state[k+1] = T state[k] + B x[k] + w[k],    y[k] = Z state[k] + D x[k] + v[k]

    Var(w) = Q, Var(v) = H and Cov(w, v) = S. In a pairwise model the input x[k] is y[k-1], and 0
    at the start. The initial mean and covariance are those of the state that y[0] observes.
    """

    transition: ArrayLike  # T
    measurement: ArrayLike  # Z
    process_noise: ArrayLike  # Q
    observation_noise: ArrayLike  # H
    initial_mean: ArrayLike
    initial_covariance: ArrayLike
    input_to_state: ArrayLike | None = None  # B
    input_to_observation: ArrayLike | None = None  # D
    cross_noise: ArrayLike | None = None  # S
    pairwise: bool = False


Family = Callable[[np.ndarray], LinearModel]


def linear_filter(
    model: LinearModel,
    observations: ArrayLike,
    inputs: ArrayLike | None = None,
    *,
    form: str = "ud",
) -> Filtered:
    """Filter (n, n_observed) observations, none missing, in the "ud" or "conventional" form."""
    total, mean, covariance = _run([_decorrelate(model, observations, inputs)], form)
    return Filtered(mean, covariance, float(total[0]))


def linear_score(
    family: Family,
    parameters: ArrayLike,
    observations: ArrayLike,
    inputs: ArrayLike | None = None,
    *,
    form: str = "ud",
) -> tuple[float, Array]:
    """The log-likelihood and its gradient, from the filter's sensitivity equations.

    The matrices' own derivatives come from a complex step, exact to rounding, so `family` must
    carry complex parameters through: arithmetic, exp and the like, but no abs() or float().
    """
    parameters = np.atleast_1d(np.asarray(parameters, dtype=float))
    layers = [_decorrelate(family(parameters), observations, inputs)]
    for step in 1j * _COMPLEX_STEP * np.eye(len(parameters)):
        stepped = _decorrelate(family(parameters + step), observations, inputs)
        layers.append([matrix.imag / _COMPLEX_STEP for matrix in stepped])
    total = _run(layers, form)[0]
    return float(total[0]), total[1:]


def fit_linear(
    family: Family,
    start: ArrayLike,
    observations: ArrayLike,
    inputs: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    form: str = "ud",
) -> Fit:
    """Maximum likelihood with the analytic score. `bounds` must keep the covariances valid."""
    return maximise(
        lambda parameters: linear_score(family, parameters, observations, inputs, form=form),
        start,
        bounds,
        with_score=True,
    )


def _decorrelate(
    model: LinearModel, observations: ArrayLike, inputs: ArrayLike | None
) -> list[np.ndarray]:
    """The same model with uncorrelated noises, and what is known moved out of both equations."""
    y = _as_rows(observations, "observations")
    if model.pairwise:
        if inputs is not None:
            raise InputError("a pairwise model takes no inputs: its input is the last observation")
        x = np.vstack([np.zeros_like(y[:1]), y[:-1]])
    else:
        x = y[:, :0] if inputs is None else _as_rows(inputs, "inputs")
    if len(x) != len(y):
        raise InputError(f"there are {len(x)} inputs for {len(y)} observations")
    n, m = np.size(model.initial_mean), y.shape[1]
    t = as_matrix(model.transition, (n, n), "transition")
    z = as_matrix(model.measurement, (m, n), "measurement")
    q = as_covariance(model.process_noise, n, "process_noise")
    h = as_covariance(model.observation_noise, m, "observation_noise")
    drive = x @ as_matrix(model.input_to_state, (n, x.shape[1]), "input_to_state").T
    target = (
        y - x @ as_matrix(model.input_to_observation, (m, x.shape[1]), "input_to_observation").T
    )
    if model.cross_noise is not None:
        s = as_matrix(model.cross_noise, (n, m), "cross_noise")
        as_covariance(np.block([[q, s], [s.T, h]]), n + m, "the joint noise")
        if np.linalg.matrix_rank(h.real) < m:
            raise InputError("with cross_noise, observation_noise must not be singular")
        explained = np.linalg.solve(h, s.T).T
        t, q, drive = t - explained @ z, q - explained @ s.T, drive + target @ explained.T
    mean = as_matrix(np.ravel(model.initial_mean), (1, n), "initial_mean").T
    covariance = as_covariance(model.initial_covariance, n, "initial_covariance")
    return [t, z, q, h, mean, covariance, drive[..., None], target[..., None]]


def _as_rows(values: ArrayLike, name: str) -> Array:
    rows = np.asarray(values)
    if rows.ndim not in (1, 2) or not rows.size or rows.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, one row for each time")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} must be finite: the linear filters take no missing values")
    return rows.reshape(len(rows), -1).astype(float)


def _run(layers: list[list[np.ndarray]], form: str) -> tuple[Array, Array, Array]:
    if form not in _FORMS:
        raise InputError(f"form must be one of {', '.join(_FORMS)}, not {form!r}")
    jets = [np.ascontiguousarray(np.stack(parts, axis=-3)) for parts in zip(*layers, strict=True)]
    n_times, n = len(jets[-1]), jets[0].shape[1]
    means, covariances = np.empty((n_times, 1, n, 1)), np.empty((n_times, 1, n, n))
    total = _FORMS[form](*jets, means, covariances)
    return total, means[:, 0, :, 0], covariances[:, 0]
