import numpy as np
import pytest

from detector.estimation import gauss_hermite, simulated, taylor, unscented


@pytest.mark.parametrize(
    "rule", [unscented(5), unscented(5, -2), gauss_hermite(5), simulated(5, 40), taylor(5, 2)]
)
def test_rules_have_the_first_two_moments(rule):
    assert rule.weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(rule.weights @ rule.points, 0, atol=1e-12)
    np.testing.assert_allclose(rule.points.T * rule.weights @ rule.points, np.eye(5), atol=1e-12)


def test_the_second_order_rule_has_the_fourth_moments():
    rule = taylor(6, 2)
    squares = rule.points**2
    np.testing.assert_allclose(squares.T * rule.weights @ squares, 1 + 2 * np.eye(6))


@pytest.mark.parametrize(
    ("order", "series"), [(1, 1), (2, 1 + 1 / 2), (3, 1 + 1 / 2), (4, 1 + 1 / 2 + 3 / 24)]
)
def test_taylor_rules_cut_the_exponential_series_at_their_order(order, series):
    rule = taylor(1, order)
    mean = rule.evaluate(np.exp, np.array(0.5), rule.points[:, 0]) @ rule.weights
    assert mean == pytest.approx(np.exp(0.5) * series, rel=1e-4)
