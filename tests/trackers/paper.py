"""The radar paper's three filters and its smoother, in plain matrices."""

import numpy as np

H = np.array([1.0, 0, 0, 0])
HESSIAN = np.zeros((4, 4))
HESSIAN[0, 2] = HESSIAN[2, 0] = 1


def f(x, power):
    return np.array([x[1] + x[2] * x[0] + x[3] * power, *x[1:]])


def jacobian(x, power):
    return np.vstack([[x[2], 1, x[0], power], np.eye(4)[1:]])


def points(name, x, p, kappa):
    """Equations 19 to 21."""
    root = np.linalg.cholesky(p).T
    if name == "ckf":
        return np.vstack([x + 2 * root, x - 2 * root]), np.full(8, 1 / 8)
    reach = np.sqrt(4 + kappa)
    weights = np.array([kappa, *[0.5] * 8]) / (4 + kappa)
    return np.vstack([x, x + reach * root, x - reach * root]), weights


def predict(name, x, p, power, q, kappa):
    if name == "ekf":  # Table 1, steps 1 to 3
        big_f = jacobian(x, power)
        second_order = np.outer(H, H) * np.trace(HESSIAN @ p @ HESSIAN @ p) / 2
        return f(x, power) + H * np.trace(HESSIAN @ p) / 2, big_f @ p @ big_f.T + q + second_order
    sigmas, weights = points(name, x, p, kappa)
    moved = np.array([f(point, power) for point in sigmas])
    mean = weights @ moved
    return mean, (weights * (moved - mean).T) @ (moved - mean) + q


def update(name, x, p, power, noise, kappa):
    if name == "ekf":  # steps 4 to 8
        gain = p @ H / (H @ p @ H + noise)
        return x + gain * (power - H @ x), (np.eye(4) - np.outer(gain, H)) @ p
    sigmas, weights = points(name, x, p, kappa)
    seen = sigmas @ H
    expected = weights @ seen
    spread = weights @ (seen - expected) ** 2 + noise
    gain = (weights * (seen - expected)) @ (sigmas - x) / spread
    return x + gain * (power - expected), p - spread * np.outer(gain, gain)


def smooth(steps):
    """Table 3, over (filtered x, filtered P, power, predicted x, predicted P)."""
    states, covariances = [steps[-1][0]], [steps[-1][1]]
    for x, p, power, ahead, p_ahead in reversed(steps[:-1]):
        gain = p @ jacobian(x, power).T @ np.linalg.inv(p_ahead)
        states.append(x + gain @ (states[-1] - ahead))
        covariances.append(p + gain @ (covariances[-1] - p_ahead) @ gain.T)
    return np.array(states[::-1]), np.array(covariances[::-1])
