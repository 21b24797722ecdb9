import numpy as np
import pytest

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.health import symptoms
from rimewatch.models.health.reasons import likely_reasons
from rimewatch.models.rows import Rows


def explained(column, change, fall=0.05, days_before=30):
    days = np.random.default_rng(0).normal(0, 0.05, (days_before + 10, symptoms.COLUMNS))
    days[:, symptoms.CAP] = 1
    days[days_before:, column] += change
    return likely_reasons(symptoms.Symptoms().adding(1000 - days_before, days), 1000, 1010, fall)


@pytest.mark.parametrize(
    ("column", "change", "reason", "words"),
    [
        (symptoms.CAP, -0.2, "derating", "80 % of rated"),
        (symptoms.BLADE_OFFSETS, [-1, 2, -1], "pitch offset", "Blade B moved +3.0°"),
        (symptoms.PITCH, 2, "pitch offset", "Pitch at part load moved +2.0°"),
        (symptoms.VANE, -12, "yaw misalignment", "yaw error moved -12°"),
        (symptoms.HEADINGS, 12, "yaw misalignment", "turned +12°"),
    ],
)
def test_a_changed_signal_names_the_reason(column, change, reason, words):
    reasons = explained(column, change)
    assert list(reasons) == [reason] and words in reasons[reason]


@pytest.mark.parametrize(
    "case",
    [
        {"column": symptoms.PITCH, "change": 0.2},
        {"column": symptoms.HEADINGS, "change": 120},
        {"column": symptoms.HEADINGS, "change": [12, 0, 0]},
        {"column": symptoms.HEADINGS, "change": 6, "fall": 0.2},
        {"column": symptoms.HEADINGS, "change": 12, "days_before": 0},
    ],
    ids=["tiny", "north mark reset", "a neighbour turned", "too small for the fall", "no history"],
)
def test_a_change_that_cannot_explain_the_fall_is_no_reason(case):
    assert explained(**case) == {}


def test_a_cap_needs_level_power_in_good_wind_and_no_set_point():
    reference_kw = np.tile(np.linspace(1000, 2000, 144), 4)
    capped_kw = np.minimum(reference_kw[:144], 1500)
    power_kw = np.r_[reference_kw[:144], 0.9 * reference_kw[:144], capped_kw, capped_kw]
    setpoint_kw = np.r_[np.full(3 * 144, 2000.0), np.full(144, 1500)]
    rows = Rows(0, 576, 600, {"power_kw": power_kw, "power_setpoint_kw": setpoint_kw})
    turbine = Turbine(id="a", site="s", rated_power_kw=2000)
    (days,) = symptoms.daily_symptoms([rows], [turbine], [reference_kw], [[]], np.arange(5) * 144)
    assert days[:, symptoms.CAP] == pytest.approx([1, np.nan, 0.75, np.nan], nan_ok=True)
