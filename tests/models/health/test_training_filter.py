import tracemalloc

import numpy as np
import pytest

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.health.bins import Bins
from rimewatch.models.health.filtering import REASONS, double_exponential, drop_reasons
from rimewatch.models.rows import Rows

TURBINE = Turbine(id="a", site="s", rated_power_kw=2000)


def healthy_rows(count):
    rng = np.random.default_rng(0)
    wind = rng.uniform(4.5, 15, count)
    signals = {
        "wind_speed_ms": wind,
        "power_kw": 2000 * np.minimum((wind / 12) ** 3, 1) + rng.normal(0, 10, count),
        "pitch_deg": 2 * np.maximum(wind - 12, 0) + rng.normal(0, 0.1, count),
        "rotor_speed_rpm": np.minimum(1.5 * wind, 16) + rng.normal(0, 0.1, count),
        "temperature_c": rng.normal(8, 5, count),
        "grid_frequency_hz": rng.normal(60, 0.02, count),
    }
    return Rows(0, count, 600, signals)


def reasons_of(rows, method="clusters", **ruled_out):
    return np.array(REASONS)[drop_reasons(rows, TURBINE, method, ruled_out)]


@pytest.mark.parametrize(
    ("signal", "value", "reason"),
    [
        ("wind_speed_ms", np.nan, "missing"),
        ("wind_speed_ms", 26, "out_of_range"),
        ("power_kw", 2200, "out_of_range"),
        ("power_kw", 5, "not_running"),
        ("pitch_deg", 99, "out_of_range"),
        ("temperature_c", 45, "out_of_range"),
        ("rotor_speed_rpm", 18, "out_of_range"),
        ("grid_frequency_hz", 60.7, "out_of_range"),
    ],
)
def test_a_dropped_row_keeps_its_first_reason(signal, value, reason):
    rows = healthy_rows(500)
    rows[signal][7] = value
    reasons = reasons_of(rows, disturbed=np.isin(np.arange(500), [7, 8]))
    assert list(reasons[7:9]) == [reason, "disturbed"]
    assert set(reasons[9:]) == {"kept", "mahalanobis"}


def test_clusters_find_a_wrong_rotor_speed_on_the_power_curve_and_the_curve_filter_cannot():
    rows, odd = healthy_rows(4000), np.arange(5, 4000, 100)
    rows["rotor_speed_rpm"][odd] -= 3
    rows["pitch_deg"][::7] = np.nan
    reasons = reasons_of(rows)
    assert np.sum(reasons == "mahalanobis") == 100
    assert np.mean(reasons[odd] == "mahalanobis") > 0.9
    assert np.mean(reasons_of(rows, "double_exponential")[odd] == "off_curve") < 0.2


def test_the_curve_filter_drops_capped_rows_and_few_others():
    rows = healthy_rows(3000)
    capped = (np.arange(3000) % 10 == 0) & (rows["power_kw"] > 1300)
    rows["power_kw"][capped] = 900
    dropped = reasons_of(rows, "double_exponential") == "off_curve"
    assert dropped[capped].all()
    assert dropped[~capped].mean() < 0.08


def test_the_double_exponential_is_one_over_e_where_its_exponent_is_zero():
    assert double_exponential(np.array([1.0]), np.array([6, 1, 2, 3])) == pytest.approx([1 / np.e])


def test_memory_is_linear_in_rows():
    reasons_of(healthy_rows(500))
    rows = healthy_rows(100_000)
    tracemalloc.start()
    reasons_of(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * rows.length


def test_too_few_rows_to_cluster_are_all_kept():
    assert set(reasons_of(healthy_rows(20))) == {"kept"}


def test_bins_give_the_mean_and_deviation_of_each_half_metre():
    bins = Bins.of(np.array([4.8, 5.0, 5.2, 5.25, np.nan]), np.array([90.0, 100, 110, 200, 1]))
    centre, rows, wind, mean, std = bins.filled(1)
    assert (list(centre), list(rows), list(mean)) == ([5, 5.5], [3, 1], [100, 200])
    assert wind == pytest.approx([5, 5.25])
    assert std == pytest.approx([10, np.nan], nan_ok=True)
    assert list(bins.look_up(np.array([4.7, 5.1, 5.3]))[2]) == [True, False, True]
