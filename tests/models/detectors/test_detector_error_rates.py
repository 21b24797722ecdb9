"""The limits keep their stated error rates on independent Gaussian data."""

import numpy as np
import pytest
from scipy import stats

from rimewatch.models.detectors.pca import Components, q_limit
from rimewatch.models.detectors.sprt import sequential_ratio, wald_limits, whitened_log_ratios
from rimewatch.models.detectors.sprt_published import log_ratios, repeated_test


def correlated(rng, rows):
    mixing = np.array([[1, 0.9, 0.8, 0.1, 0, 0.3], [0, 0.2, -0.3, 1, 0.9, 0.6]])
    return rng.normal(size=(rows, 2)) @ mixing + 0.4 * rng.normal(size=(rows, 6))


@pytest.mark.parametrize("alpha", [0.05, 0.01, 0.001])
def test_t2_and_q_are_exceeded_by_alpha_of_new_rows(alpha):
    rng = np.random.default_rng(0)
    fitted = Components.of(correlated(rng, 50_000), 0.8, alpha)
    t2, q = fitted.statistics(correlated(rng, 600_000))
    assert np.mean(t2 > fitted.t2_limit) == pytest.approx(alpha, rel=0.15)
    # Eq. 32 is an approximation. With four equal eigenvalues left out, Q's true tail is chi-squared.
    expected = stats.chi2.sf(q_limit(np.ones(4), alpha), 4)
    assert 0.85 * alpha < expected < 1.05 * alpha
    assert np.mean(q > fitted.q_limit) == pytest.approx(expected, rel=0.15)


def test_the_t2_limit_allows_for_a_small_reference():
    rng, shares = np.random.default_rng(1), []
    for _ in range(1500):
        fitted = Components.of(rng.normal(size=(15, 1)), 0.9, 0.05)
        shares.append(np.mean(fitted.statistics(rng.normal(size=(200, 1)))[0] > fitted.t2_limit))
    assert np.mean(shares) == pytest.approx(0.05, abs=0.004)


def test_the_q_limit_holds_where_the_published_approximation_has_no_value():
    left_out = np.array([1, *[0.05] * 40])  # h0 is negative
    q = np.random.default_rng(2).normal(size=(100_000, 41)) ** 2 @ left_out
    assert np.mean(q > q_limit(left_out, 0.05)) == pytest.approx(0.05, abs=0.01)


def share_rejected(traces, lower, upper):
    rejected, accepted = np.sum(traces >= upper), np.sum(traces <= lower)
    return rejected / (rejected + accepted)


@pytest.mark.parametrize(("alpha", "beta"), [(0.05, 0.05), (0.01, 0.1)])
def test_the_published_sprt_errs_no_more_than_alpha_and_beta(alpha, beta):
    rng, limits = np.random.default_rng(3), wald_limits(alpha, beta)
    clean, iced = (
        share_rejected(
            repeated_test(log_ratios(rng.normal(*h, 300_000), -0.96, 3.21), 0, *limits)[0], *limits
        )
        for h in ((-0.96, 3.21), (-1.92, 6.42))
    )
    # Wald's limits are bounds: a sum overshoots them, which makes errors rarer.
    assert alpha / 5 < clean <= alpha
    assert beta / 5 < 1 - iced <= beta


@pytest.mark.parametrize(("alpha", "beta"), [(0.001, 0.05), (0.05, 0.05)])
def test_the_default_sprt_errs_no_more_than_alpha_and_beta(alpha, beta):
    rng, (lower, upper) = np.random.default_rng(4), wald_limits(alpha, beta)
    held_out, shares = rng.normal(size=100_000), []
    for mean in (0, -2):
        tests = whitened_log_ratios(rng.normal(mean, 1, 40_000 * 20), held_out).reshape(-1, 20)
        traces = np.array([sequential_ratio(steps, 0, lower, upper) for steps in tests])
        first = np.argmax((traces <= lower) | (traces >= upper), axis=1)
        shares.append(share_rejected(traces[np.arange(len(traces)), first], lower, upper))
    assert alpha / 10 < shares[0] <= alpha
    assert beta / 10 < 1 - shares[1] <= beta
