"""Quick, seeded versions of `python -m bench.companions`."""

import numpy as np
from arch import arch_model
from click.testing import CliRunner

from bench.companions import continuous, gaps, garch_ekf, narx, ud_score
from bench.companions.__main__ import main
from bench.companions.common import surprise
from bench.companions.continuous import rms


def test_ud_recovers_theta_where_the_conventional_filter_has_failed():
    assert ud_score.mape(ud_score.estimates(1e-10, "ud", 12)) < 12
    assert not ud_score.mape(ud_score.estimates(1e-10, "conventional", 12)) < 30
    well_conditioned = [ud_score.estimates(1.0, form, 3) for form in ("ud", "conventional")]
    np.testing.assert_allclose(*well_conditioned, rtol=1e-5)


def test_the_garch_example_owes_its_accuracy_to_known_states():
    def error(found):
        return np.mean((found - garch_ekf.TRUTH) ** 2, axis=0)

    papers = np.array([0.0062, 0.0013, 0.00086])
    assert np.all(error(garch_ekf.from_states(0.1, 12, 0.1)) < 2.5 * papers)
    assert np.all(error(garch_ekf.from_samples(0.1, 12)) > 20 * papers)
    np.testing.assert_allclose(garch_ekf.from_samples(1.0, 12).mean(0), garch_ekf.TRUTH, rtol=0.15)


def test_ginzburg_landau_ranking_and_identities():
    errors = continuous.double_well(25, [200])
    np.testing.assert_allclose(errors["UKF, kappa 2"], errors["Gauss-Hermite, 3"], atol=1e-9)
    np.testing.assert_allclose(errors["higher order (2, 3)"], errors["Gauss-Hermite, 4"], atol=1e-3)
    assert len(errors.pop("second order")) == 0
    linearised = [errors.pop(name) for name in ("EKF", "Gaussian sum, 50", "local linearisation")]
    assert min(map(rms, linearised)) > 1.03 * max(map(rms, errors.values()))


def test_lorenz_filters_agree_at_short_intervals_and_part_at_long_ones():
    courses = [continuous.lorenz(every, 6, []) for every in (20, 50)]
    table_3 = continuous.root_summed_squares(courses[0]["UKF, kappa 0"]).mean(axis=0)
    np.testing.assert_allclose(table_3[:3], [34.4, 49.2, 46.5], rtol=0.2)
    short, long = ({name: rms(e[:, -1, 3:], 0) for name, e in c.items()} for c in courses)
    for errors in short.values():
        assert np.all(errors < 2 * np.array([0.358, 0.186, 0.056]))
    assert np.all(long["UKF, kappa 0"] < 2 * np.array([0.797, 0.580, 0.194]))
    assert long["EKF"].sum() > 1.5 * long["UKF, kappa 0"].sum()


def test_only_the_monte_carlo_filter_tracks_the_volatility():
    scores = continuous.volatility(6, 1000)
    error, follows = scores.pop("Monte Carlo, 1000")
    assert follows > 0.6
    for other_error, other_follows in scores.values():
        assert other_error > 1.2 * error
        assert abs(other_follows) < 0.2


def test_the_networks_and_garch_follow_a_known_variance_far_better_than_a_constant():
    errors = narx.compare(*narx.simulate(narx.STATIONARY, 1), starts=3, passes=3)
    assert errors.pop("constant") >= 1  # no constant, 0 included, can do better than 1
    for method, found in errors.items():
        assert np.median(found) < 0.5, method


def test_the_simulated_variance_is_that_of_archs_recursion():
    series, variance = narx.simulate(narx.STATIONARY, 1)
    model = arch_model(series, mean="AR", lags=1, rescale=False)
    theirs = model.fix([0, 0.31, 0.05, 0.10, 0.85]).conditional_volatility ** 2
    np.testing.assert_allclose(variance[200:], theirs[200:], rtol=1e-6)


def test_on_real_sea_relaxing_beats_holding_over_long_gaps_and_resetting_over_short(recording):
    cell = np.load(recording("sea_ipix40_hh.npy"))[:50_000, 0]
    found = gaps.predictions(np.abs(cell - cell.mean()) ** 2, (1, 100))
    for gap, worse in ((1, "reset"), (100, "hold")):
        ready = gaps.tested(found[gap])
        power, relaxed, other = (found[gap][key][ready] for key in ("power", "relax", worse))
        assert surprise(power, relaxed) < surprise(power, other) - 0.05


def test_the_command_prints_tables_without_recordings():
    result = CliRunner().invoke(main, ["garch-ekf", "--runs", "2"], env={"GARCH_CFAR_DATA": None})
    assert result.exit_code == 0
    assert "| samples alone, Q = 1 |" in result.output
    assert "No measured sea" in result.output
