import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

from detector.analysis.diagnostics import (
    innovation_autocorrelation,
    linear_residuals,
    mcleod_li,
    running_mean,
)
from ingest.errors import InputError


@pytest.mark.parametrize(("beta", "rejected"), [(0.3, True), (0.0, False)])
def test_mcleod_li_equals_statsmodels(garch, beta, rejected):
    signal = lfilter([1], [1, -0.7], garch(1, 3000, (0.5, 0.2, beta))[0].real) + 4
    theirs = acorr_ljungbox(AutoReg(signal, 2).fit().resid ** 2, lags=10)
    statistic, p_value = mcleod_li(linear_residuals(signal, 2) ** 2, 10)
    assert statistic == pytest.approx(theirs.lb_stat.to_numpy())
    assert p_value == pytest.approx(theirs.lb_pvalue.to_numpy())
    assert (p_value[-1] < 0.01) == rejected


def test_running_mean_skips_gaps():
    assert running_mean(np.array([2, 4, np.nan, 9])) == pytest.approx([2, 3, 3, 5])


@pytest.mark.parametrize("lag", [1, 3])
def test_innovation_autocorrelation_is_the_cosine_of_each_window(lag):
    errors = np.random.default_rng(0).normal(size=300)
    errors[5] = 1e12
    found = innovation_autocorrelation(errors, lag, 100)
    assert len(found) == 201 - lag
    for r in (0, 50, 200 - lag):
        early, late = errors[r : r + 100], errors[r + lag : r + lag + 100]
        assert found[r] == pytest.approx(
            early @ late / np.linalg.norm(early) / np.linalg.norm(late)
        )


def test_too_little_is_named():
    with pytest.raises(InputError, match="10 lags of 5"):
        mcleod_li(np.arange(5.0), 10)
    with pytest.raises(InputError, match="vary"):
        mcleod_li(np.ones(50), 10)
    with pytest.raises(InputError, match="window of 100"):
        innovation_autocorrelation(np.ones(100))
