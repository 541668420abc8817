import numpy as np
import pytest
from click.testing import CliRunner

from bench import radar_paper as study


@pytest.fixture(scope="module")
def runs():
    power, variance = study.simulate(50, 20_000, seed=1)
    filters = {name: study.run_filter(power, variance, tracker=name) for name in study.FILTERS}
    return filters, study.batch_estimates(power)


def test_the_filters_beat_table_2_and_keep_up_with_qmle(runs):
    assert study.missed_bars(*runs) == []


def test_the_error_over_time_counts_the_start_that_the_end_point_forgets(runs):
    found = runs[0]["ekf"]
    over_time = np.sqrt(np.mean(found.time_rmse**2, axis=0))
    at_the_end = np.sqrt(np.mean((found.estimates - study.TRUTH) ** 2, axis=0))
    assert np.all(over_time > 1.2 * at_the_end)
    sampled = np.sqrt(np.mean(found.error[:, :, 1:] ** 2, axis=(0, 1)))
    np.testing.assert_allclose(over_time[1], sampled, rtol=0.1)


def test_a_filter_that_is_wrong_misses_every_bar(runs):
    power, variance = study.simulate(3, 20_000, seed=1)
    wrong = study.run_filter(3 * power, variance)
    assert len(study.missed_bars({"ekf": wrong}, runs[1])) == 3


@pytest.mark.parametrize("name", study.FILTERS)
def test_the_filters_are_consistent(runs, name):
    found = runs[0][name]
    error, deviation = found.error[:, -1], np.sqrt(found.stated[:, -1].mean(axis=0))
    assert np.all(np.abs(error.mean(axis=0)) < deviation)
    assert np.sqrt(np.mean(error**2, axis=0)) / deviation == pytest.approx(1, abs=0.7)
    assert found.unconditional.mean() == pytest.approx(1, abs=0.02)
    assert abs(found.innovation_correlation.mean()) < 0.05


def test_the_command_prints_its_tables_and_draws(tmp_path):
    figure = tmp_path / "consistency.png"
    flags = ["--runs", "2", "--samples", "20000", "--figure", str(figure), "--data", str(tmp_path)]
    result = CliRunner().invoke(study.main, [*flags, "--fits", "2"])
    assert result.stdout.count("###") == 5  # the folder holds no recording
    assert "| EKF, paper | 0.50, 0.22, 0.27 |" in result.stdout
    assert "| EKF, smoothed | 64 |" in result.stdout
    assert "sea_ipix17_hh.npy is not in" in result.stderr
    assert figure.read_bytes().startswith(b"\x89PNG")
