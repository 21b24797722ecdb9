import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA

from rimewatch.models.conditions.flow import weather_inputs
from rimewatch.models.health import hotelling, signs, symptoms
from rimewatch.models.health.daily_check import Check, Days, shared_departures
from rimewatch.models.health.errors import Errors
from rimewatch.models.health.findings import Sign, follow
from rimewatch.models.rows import Rows
from rimewatch.models.underperformance.reference import FLUCTUATIONS
from rimewatch.simulation.five_megawatt import FAULTS, HEALTHY, SENSORS, simulate_runs


def test_unfolding_lays_each_sensors_window_in_turn():
    signals = np.array([[1, 2, 3, 4, 5], [10, 20, 30, 40, 50]])
    assert hotelling.unfold(signals, 2).tolist() == [[1, 2, 10, 20], [3, 4, 30, 40]]


def test_scores_are_the_pca_of_rows_scaled_by_sensor():
    rows = np.random.default_rng(0).normal(size=(40, 6)) * [1, 2, 3, 100, 200, 300] + [0, 1, 2, 0, 0, 50]
    scaled = (rows - rows.mean(axis=0)) / np.repeat([rows[:, :3].std(), rows[:, 3:].std()], 3)
    scores = hotelling.Projection.of_rows(rows, 2, 3).scores(rows)
    assert np.abs(scores) == pytest.approx(np.abs(PCA(3).fit_transform(scaled)))


@pytest.mark.parametrize("odd", ["constant", "copy"])
def test_the_daily_check_works_with_a_sensor_that_adds_nothing(odd):
    def month(shift):
        departures = np.full((7, 30 * 144), np.nan)
        departures[[0, 4]] = np.random.default_rng(shift).normal(size=(2, 30 * 144))
        departures[5] = 0 if odd == "constant" else departures[4]
        departures[0, -144:] -= shift
        return Days.of(departures, np.ones(30 * 144, bool), np.arange(31) * 144)

    check, (shared, lone) = Check(), shared_departures([], 30)
    check.learn(month(0), shared, check.judge(month(0), shared, lone), np.ones(30, bool))
    verdicts = check.judge(month(4), shared, lone)
    assert np.flatnonzero(verdicts.statistic > verdicts.limit).tolist() == [29]
    assert verdicts.top_signals(29) == "power low"


def test_with_one_score_it_is_students_test():
    scores = np.random.default_rng(0).normal(0.3, 1, (50, 1))
    assert hotelling.t_squared(scores) == pytest.approx(stats.ttest_1samp(scores[:, 0], 0).statistic ** 2)
    assert hotelling.published_limit(50, 1, 0.1) == pytest.approx(stats.t.ppf(0.95, 49) ** 2)


def test_the_published_limit_fails_on_dependent_rows_and_the_calibrated_one_holds():
    rng = np.random.default_rng(0)
    independent = rng.normal(size=(2000, 50, 12))
    dependent = independent + rng.normal(0, 0.3, (2000, 1, 12))
    free, tied = (np.array([hotelling.t_squared(each) for each in x]) for x in (independent, dependent))
    limit = hotelling.published_limit(50, 12, 0.1)
    assert np.mean(free > limit) == pytest.approx(0.1, abs=0.02)
    assert np.mean(tied > limit) > 0.9
    assert np.mean(tied[1000:] > hotelling.calibrated_limit(tied[:1000], 0.1)) == pytest.approx(0.1, abs=0.03)


def test_daily_and_ten_day_errors_weigh_rows_and_carry_over():
    errors, edges = Errors(), np.arange(0, 14, 2)
    first = errors.follow(np.array([1, 3, 5, np.nan, *[0.0] * 8]), np.zeros(12), edges)
    second = errors.follow(np.zeros(12), np.zeros(12), edges)
    assert list(first["error"][:3]) == [2, 5, 0]
    assert first["error_10d"][:2] == pytest.approx([2, 3])
    assert second["error_10d"][3:] == pytest.approx([9 / 19, 5 / 19, 0])


def test_the_normal_range_and_fault_limit_follow_the_healthy_scatter():
    rng, errors = np.random.default_rng(0), Errors()
    errors.learn(rng.normal(0, 10, 20_000), rng.normal(500, 100, 20_000), np.ones(20_000, bool), 1)
    figures = errors.follow(np.array([30.0]), np.array([900.0]), np.array([0, 1]))
    assert figures["normal_range"] == pytest.approx([20], rel=0.02)
    assert figures["fault_indicator"] == pytest.approx([5], rel=0.02)
    assert figures["fault_limit"] == pytest.approx(
        [stats.rayleigh.mean() + 2 * stats.rayleigh.std()], rel=0.02
    )


@pytest.mark.parametrize("cut", [0, 5, 8])
def test_a_finding_needs_lasting_bad_days_however_they_are_split(cut):
    spells, found, days = {}, {}, "x..xx?x.x...x"
    for first, part in ((0, days[:cut]), (cut, days[cut:])):
        marks = np.array(list(part), str)
        for spell in follow(spells, Sign("k", marks != "?", marks == "x", 3, str), 100 + first, len(part)):
            found[spell.detected] = spell.start, spell.end, spell.is_open
    assert found == {106: (103, 109, False)}


@pytest.mark.parametrize(("turn_deg", "kinds"), [(3, []), (15, ["heading"]), (-40, ["north_mark"])])
def test_a_turn_too_large_to_run_with_is_a_moved_north_mark(turn_deg, kinds):
    days = np.r_[np.zeros(5), np.full(10, turn_deg)]
    found = [
        sign.kind for sign in (signs.heading(days), signs.north_mark(days)) if any(follow({}, sign, 100, 15))
    ]
    assert found == kinds


def test_a_turn_needs_two_neighbours_to_agree_and_crosses_north():
    usual = np.array([175.0, 0, 20])
    headings = np.array([[-175, 10, 30], [175, 40, 20], [-175, 0, np.nan], [-175, np.nan, np.nan]])
    assert symptoms.turn_deg(headings, usual) == pytest.approx([10, 0, 0, np.nan], nan_ok=True)


def test_the_inputs_taken_from_the_latest_baseline_average_zero_over_a_day():
    rng = np.random.default_rng(0)
    signals = {"wind_speed_ms": rng.normal(9, 1, 1440), "yaw_error_deg": rng.normal(8, 5, 1440)}
    inputs = weather_inputs(Rows(0, 1440, 600, signals), np.ones(1440, bool))[list(FLUCTUATIONS)]
    assert inputs.std(axis=1).min() > 0.4
    assert np.abs(inputs.reshape(-1, 10, 144).mean(axis=2)).max() < 0.1


@pytest.fixture(scope="module")
def runs():
    return simulate_runs([HEALTHY, HEALTHY, *FAULTS.values()], 8000, 0).astype(float)


def test_the_5_mw_model_holds_rated_power_and_shows_each_fault(runs):
    power_w, rotor, generator, _, first, second, third = runs.mean(axis=2).T[:7]
    assert power_w[[0, 5, 9]] == pytest.approx([5e6, 5e6 / 1.2, 5e6 + 0.98 * 122.9 * 2000], rel=0.005)
    assert generator == pytest.approx(np.full(10, 122.9), rel=0.01)
    assert rotor[5] * 97 == pytest.approx(122.9 / 1.2, rel=0.01)
    assert third[6:9] == pytest.approx([5, 10, 1.2 * first[8]], abs=0.02)
    assert second == pytest.approx(first, abs=0.02)
    apart = (runs[:, 6] - runs[:, 4]).reshape(10, -1, 20).mean(axis=2).std(axis=1)
    assert apart[0] < apart[3] < apart[4]


def test_sensor_and_torque_faults_stand_far_above_a_healthy_run(runs):
    projection = hotelling.Projection.of_rows(hotelling.unfold(runs[0], 160), SENSORS, 12)
    statistics = [hotelling.t_squared(projection.scores(hotelling.unfold(run, 160))) for run in runs]
    assert min(statistics[k] for k in (5, 6, 7, 9)) > 5 * statistics[1]
