from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from fishstate.diagnostics import significance
from fishstate.diagnostics.check import by_p_values


@pytest.mark.parametrize("n", [8, 11, 12, 23, 60, 400])
def test_p_values_equal_the_libraries(n):
    rng = np.random.default_rng(n)
    for x in (rng.standard_normal(n), rng.exponential(size=n), rng.standard_normal(n).cumsum()):
        assert significance.bias(x) == pytest.approx(stats.ttest_1samp(x, 0).pvalue)
        assert significance.shapiro_wilk(x) == pytest.approx(stats.shapiro(x).pvalue, rel=1e-3)
        assert significance.ljung_box(x) == pytest.approx(acorr_ljungbox(x, [min(4, n // 5)]).lb_pvalue.item())
        line = stats.linregress(np.arange(n), x)
        assert significance.trend(np.arange(n), x, np.ones(n)) == pytest.approx((line.slope, line.pvalue))


def test_the_runs_test_counts_every_order():
    orders = np.array([np.where(np.isin(range(10), above), 1.0, -1.0) for above in combinations(range(10), 4)])
    runs = np.count_nonzero(np.diff(orders), axis=1)
    for order, count in zip(orders[::7], runs[::7], strict=True):
        assert significance.runs(order) == pytest.approx(np.mean(runs <= count))


@pytest.mark.parametrize("series", [1, 8])
def test_more_series_bring_no_more_false_alarms(series):
    draws = np.random.default_rng(1).random((4000, series))
    alarms = [not by_p_values("", dict(zip("abcdefgh", row, strict=False)), 0.05, "", "").passed for row in draws]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.012)
