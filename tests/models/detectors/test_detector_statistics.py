"""Each statistic against its formula worked by hand, or against another library."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.spatial.distance import cdist, mahalanobis
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from rimewatch.fleet.settings.detectors import (
    CusumSettings,
    KnnSettings,
    McusumSettings,
    MewmaSettings,
    PcaSettings,
)
from rimewatch.models.detectors.bins import BLOCKS, Grid
from rimewatch.models.detectors.chart import squared_distance
from rimewatch.models.detectors.cusum import Cusum, bounded_cusum
from rimewatch.models.detectors.knn import Knn, mean_distance
from rimewatch.models.detectors.mcusum import Mcusum
from rimewatch.models.detectors.mewma import Mewma
from rimewatch.models.detectors.pausing import Steps
from rimewatch.models.detectors.pca import Components, Pca, q_limit, t2_limit
from rimewatch.models.detectors.residuals import completed
from rimewatch.models.detectors.sprt import sequential_ratio, wald_limits, whitened_log_ratios
from rimewatch.models.detectors.sprt_published import log_ratios, repeated_test

COVARIANCE = np.array([[2.0, 1.2, 0.3], [1.2, 1.0, 0.1], [0.3, 0.1, 0.5]])


def gaussian(rows, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), COVARIANCE, rows)


def learn(grid, wind_ms, values, bins=None, direction_deg=None):
    values = np.array(values, float)
    direction_deg = None if direction_deg is None else np.broadcast_to(direction_deg, values.shape)
    place = grid.place(np.broadcast_to(wind_ms, values.shape), direction_deg)
    return grid.learning(bins, place, values, np.ones(len(values), bool))


def test_bins_give_the_mean_and_deviation_that_scipy_gives():
    rng, grid = np.random.default_rng(1), Grid(0.5, 2, 4000)
    wind_ms = rng.uniform(3.75, 9.25, 900)
    power_kw = wind_ms**3 + rng.normal(0, 20, 900)
    table = grid.table(learn(grid, wind_ms, power_kw))
    for found, statistic in zip(table[:, 0, 8:19], ("mean", "std"), strict=True):
        expected = stats.binned_statistic(wind_ms, power_kw, statistic, np.arange(3.75, 9.3, 0.5)).statistic
        assert found == pytest.approx(expected, rel=1e-3)


def test_the_table_is_interpolated_but_never_extrapolated():
    grid = Grid(0.5, 2, 100)
    table = grid.table(learn(grid, [5, 5, 6, 6], [90, 110, 280, 320]))
    place = grid.place(np.array([5.1, 5.9, 4.9, 6.1, np.nan, 99]))
    assert place.mean(table) == pytest.approx([120, 280, *[np.nan] * 4], nan_ok=True)
    assert place.std(table)[:2] == pytest.approx([10, 20])


def test_trimming_gives_the_trimmed_mean():
    grid, values = Grid(0.5, 2, 1000, trim_share=0.05), np.random.default_rng(2).standard_cauchy(100)
    assert grid.table(learn(grid, 8, values))[0, 0, 16] == pytest.approx(stats.trim_mean(values, 0.05), 1e-5)


def test_a_bin_is_unused_below_its_least_size_and_a_seed_stands_in_until_then():
    grid = Grid(0.5, 4, 100)
    seed, few = np.full((2, grid.shape[1]), 7.0), learn(grid, 8, [1, 1, 1])
    assert np.isnan(grid.table(few)).all()
    assert grid.table(few, seed)[0, 0, 16] == 7
    assert grid.table(learn(grid, 8, [1], few), seed)[0, 0, 15:18].tolist() == [7, 1, 7]


@given(st.lists(st.integers(0, 30), min_size=1, max_size=8).filter(lambda sizes: sum(sizes) > 1))
def test_a_full_bin_drops_its_oldest_rows_however_they_arrive(batches):
    grid, bins, seen = Grid(0.5, 2, 3 * BLOCKS), None, 0
    for size in batches:
        bins, seen = learn(grid, 8, np.arange(seen, seen + size), bins), seen + size
    oldest = max(math.ceil(seen / 3) - BLOCKS, 0) * 3
    assert grid.table(bins)[0, 0, 16] == pytest.approx(np.mean(range(oldest, seen)))


def test_each_sector_has_its_own_bins_and_a_thin_one_uses_all_directions():
    grid = Grid(0.5, 3, 100, sectors=4)
    table = grid.table(learn(grid, 8, [10, 10, 10, 40, 40, 40, 60], None, [350, 0, 44, 46, 90, 134, 180]))
    nearest = grid.place(np.full(4, 8.0), np.array([359, 100, 180, np.nan])).nearest
    assert table[0].take(nearest) == pytest.approx([10, 40, 30, 30])


@given(st.lists(st.floats(-3, 3), max_size=60), st.floats(0, 6))
def test_the_bounded_sum_equals_the_recursion(steps, start):
    expected = [start]
    for step in steps:
        expected.append(min(max(expected[-1] + step, 0), 4))
    found = bounded_cusum(np.array(steps), start, 4)
    assert found == pytest.approx(expected[1:], abs=1e-9)


@pytest.mark.parametrize(
    ("combine", "expected"), [("maximum", [2, 4, 3]), ("mean", [1, 5 / 3, 1]), ("vote", [1, 1, 2])]
)
def test_cusum_combines_the_low_and_high_sums(combine, expected):
    # With k = 1 the low sums are 2, 4, 3 and 1, 1, 0, and the third input's high sum is 0, 0, 2.
    residuals = np.array([[-3.0, -2, 0], [-3, -1, 1], [0, 0, 3]])
    chart = Cusum(CusumSettings(allowance=1, combine=combine))
    assert chart.trace(None, residuals, None, 1, math.inf)[0] == pytest.approx(expected)


def test_mcusum_sums_scipys_mahalanobis_distance():
    values, precision, expected = gaussian(50) * 1.5, np.linalg.inv(COVARIANCE), [0]
    for row in values:
        expected.append(max(expected[-1] + mahalanobis(row, np.zeros(3), precision) - 2, 0))
    chart = Mcusum(McusumSettings(allowance=0.5))
    found, _ = chart.trace({"precision": precision, "usual": 1.5}, values, None, 1, math.inf)
    assert max(expected) > 3
    assert found == pytest.approx(expected[1:])


def test_mewma_follows_its_equations_and_is_chi_squared_on_gaussian_rows():
    values, weight = gaussian(40_000), 1 - math.exp(-1 / 4)
    averages = signal.lfilter([weight], [1, weight - 1], values, axis=0)
    inverse = np.linalg.inv(weight / (2 - weight) * COVARIANCE)
    found, _ = Mewma(MewmaSettings(memory_h=4)).trace(np.linalg.inv(COVARIANCE), values, None, 1, math.inf)
    assert found == pytest.approx(cdist(averages, np.zeros((1, 3)), "mahalanobis", VI=inverse)[:, 0] ** 2)
    assert np.mean(found > stats.chi2.ppf(0.95, 3)) == pytest.approx(0.05, abs=0.006)


def test_a_charts_limit_is_a_fifth_above_its_reference_maximum_unless_fixed():
    assert Mewma(MewmaSettings()).limit([30, 50, 40]) == pytest.approx(60)
    assert Mewma(MewmaSettings(limit=9)).limit([30, 50, 40]) == 9


def test_a_missing_input_adds_no_distance():
    filled = completed(np.array([[1.0, np.nan, -2], [np.nan] * 3]), COVARIANCE)
    known = np.linalg.inv(COVARIANCE[np.ix_([0, 2], [0, 2])])
    expected = [mahalanobis([1, -2], [0, 0], known) ** 2, 0]
    assert squared_distance(filled, np.linalg.inv(COVARIANCE)) == pytest.approx(expected)


@pytest.mark.parametrize("explained", [0.5, 0.9])
def test_t2_and_q_match_scikit_learn(explained):
    reference, new = gaussian(500), gaussian(20, seed=1) + 1
    mean, std = reference.mean(axis=0), reference.std(axis=0, ddof=1)
    other, scaled = PCA(explained).fit((reference - mean) / std), (new - mean) / std
    scores = other.transform(scaled)
    t2, q = Components.of(reference, explained, 0.01).statistics(new)
    assert t2 == pytest.approx(np.sum(scores**2 / other.explained_variance_, axis=1))
    assert q == pytest.approx(np.sum((scaled - other.inverse_transform(scores)) ** 2, axis=1))


def test_pca_limits_match_their_distributions():
    assert t2_limit(2, 10, 0.05) == pytest.approx(2 * 99 / 80 * 4.459, rel=1e-3)  # F(2, 8) from tables
    assert q_limit(np.full(6, 0.5), 0.01) == pytest.approx(0.5 * stats.chi2.ppf(0.99, 6), rel=0.01)


def test_pca_inputs_are_window_sums_and_their_delayed_copies():
    inputs, _ = Pca(PcaSettings(window_h=2, lags_h=(1,))).inputs(np.array([[2.0], [4], [8]]), None, 1)
    assert (2 * inputs).tolist() == [[2, 0], [6, 2], [12, 6]]


@pytest.mark.parametrize(("combine", "expected"), [("or", [True, True, True]), ("and", [False, False, True])])
def test_pca_alarms_on_either_statistic_or_on_both(combine, expected):
    fitted = Components(np.zeros(2), np.ones(2), np.array([[1.0], [0]]), np.ones(1), t2_limit=4, q_limit=4)
    chart = Pca(PcaSettings(combine=combine, window_h=0, lags_h=()))
    trace, _ = chart.trace(fitted, np.array([[3.0, 0], [0, 3], [3, 3]]), None, 1, 1)
    assert (trace > 1).tolist() == expected


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev"])
def test_knn_distance_matches_scikit_learn(metric):
    reference, new = gaussian(200), gaussian(30, seed=1)
    other = NearestNeighbors(n_neighbors=15, metric=metric, algorithm="brute").fit(reference)
    assert mean_distance(reference, new, 15, metric) == pytest.approx(other.kneighbors(new)[0].mean(axis=1))
    left_out = other.kneighbors()[0].mean(axis=1)
    assert mean_distance(reference, reference, 15, metric, skip=1) == pytest.approx(left_out)


def test_knn_trims_outliers_from_its_reference_and_smooths_the_distance():
    chart = Knn(KnnSettings(neighbours=2, memory_h=1 / math.log(2)))
    fitted = chart.fit(np.vstack([np.zeros((39, 1)), [[50]]]), 1)
    assert chart.trace(fitted, np.array([[50.0], [50], [0]]), None, 1, 1)[0] == pytest.approx(
        [25, 37.5, 18.75]
    )


def test_wald_limits():
    assert wald_limits(0.05, 0.05) == pytest.approx((-math.log(19), math.log(19)))
    assert wald_limits(0.01, 0.1) == pytest.approx((math.log(0.1 / 0.99), math.log(90)))


def test_the_published_ratio_is_that_of_two_normal_densities():
    residuals = np.linspace(-20, 20, 9)
    expected = stats.norm.logpdf(residuals, -1.92, 6.42) - stats.norm.logpdf(residuals, -0.96, 3.21)
    assert log_ratios(residuals, -0.96, 3.21) == pytest.approx(expected)


def test_the_default_ratio_is_that_of_two_autoregressions():
    held_out = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=200_000))
    residuals = np.array([0.0, -0.5, -1.5, -1])
    before, after = residuals[:-1], residuals[1:]
    expected = stats.norm.logpdf(after, -2 + 0.8 * (before + 2), 0.6) - stats.norm.logpdf(
        after, 0.8 * before, 0.6
    )
    assert whitened_log_ratios(residuals, held_out)[1:] == pytest.approx(expected, abs=0.03)


def test_the_default_test_stays_at_its_limit_and_the_published_one_restarts():
    steps = np.array([-2.0, -2, 2, 2, 2, -1])
    assert sequential_ratio(steps, 0, -3, 3).tolist() == [-2, -4, 2, 3, 3, 2]
    assert repeated_test(steps, 0, -3, 3)[0].tolist() == [-2, -4, 2, 4, 2, 1]


def test_a_short_pause_is_skipped_and_a_long_one_counts_as_normal():
    steps = Steps.pausing(np.array([0, 1, 0, 0, 0, 1, 0], bool), paused_rows=2, hold_rows=2)
    assert steps.gather(np.arange(1.0, 8)).tolist() == [0, 2, 0, 6]
    assert steps.spread(np.arange(4.0)) == pytest.approx([np.nan, 1, *[np.nan] * 3, 3, np.nan], nan_ok=True)
    assert steps.paused_rows == 1
