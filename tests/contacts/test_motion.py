import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy import stats

from detector.contacts import motion, tuning


def test_a_moving_model_is_the_kalman_filter_of_filterpy():
    rng, turning, seconds = np.random.default_rng(0), 2, 2.5
    noise = np.array([[[90.0, 30.0], [30.0, 40.0]]])
    ours = motion.started(np.array([[100.0, 200.0]]), noise, 25.0)
    theirs = KalmanFilter(4, 2)
    theirs.F, theirs.H = np.eye(4) + seconds * np.eye(4, k=2), np.eye(2, 4)
    jolt = tuning.ACCELERATION_M2_S3[turning]
    theirs.Q = Q_continuous_white_noise(2, seconds, jolt, block_size=2, order_by_dim=False)
    theirs.Q += tuning.SWING_M2_S * seconds * np.diag([1, 1, 0, 0])
    for _ in range(5):
        # With all belief in one model, mixing leaves that model as it is.
        ours.belief[:] = 1e-15, 1e-15, 1
        theirs.x, theirs.P = ours.mean[0, turning].copy(), ours.spread[0, turning].copy()
        ours = motion.predicted(ours, np.array([seconds]))
        theirs.predict()
        place = theirs.x[:2] + rng.normal(0, 15, (1, 2))
        density = motion.fit(ours, np.array([0]), place, noise)[1][0, turning]
        law = stats.multivariate_t(theirs.x[:2], theirs.P[:2, :2] + noise[0], tuning.FREEDOM)
        np.testing.assert_allclose(density, law.pdf(place[0]))
        ours = motion.updated(ours, place, noise)
        theirs.update(place[0], noise[0])
        np.testing.assert_allclose(ours.mean[0, turning], theirs.x)
        np.testing.assert_allclose(ours.spread[0, turning], theirs.P)
