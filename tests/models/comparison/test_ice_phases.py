"""The phases of icing, on rows whose answers can be counted."""

import numpy as np
import pytest

from rimewatch.models.comparison.ice_phases import event_phases, find_phases, sum_days
from rimewatch.models.rows import Rows, time_of

HOUR = np.arange(48 * 6) / 6


def between(start_h, end_h):
    return (start_h <= HOUR) & (end_h > HOUR)


def rows_of(**signals):
    """Cloud from hour 10 to 16, a sensor alarm from 12 to 19, and an icing event from 13 to 26."""
    iced = between(13, 26)
    columns = {
        "day": HOUR // 24,
        "temperature_c": -4,
        "humidity_pct": np.where(between(10, 16), 99, 80),
        "ice_alarm": between(12, 19),
        "iced": iced,
        "expected_kwh": 100,
        "produced_kwh": np.where(iced, 60, 90),
        "loss_kwh": 40 * iced,
        **signals,
    }
    return Rows(0, len(HOUR), 600, {name: np.full(len(HOUR), v, float) for name, v in columns.items()})


def phases_of(rows, is_open=False):
    times = {"start_utc": 13, "detected_at_utc": 15, "end_utc": 26}
    event = {key: time_of(6 * hour, 600) for key, hour in times.items()}
    event |= {"event_id": "e", "turbine_id": "T1", "is_open": is_open}
    return next(event_phases(event, rows, find_phases(rows, 2)), None)


def test_an_events_phases():
    expected = {
        "meteorological_h": 6,
        "instrumental_h": 7,
        "rotor_h": 13,
        "both_h": 6,
        "incubation_h": 2,
        "recovery_h": 3,
        "rotor_incubation_h": 3,
        "rotor_recovery_h": 10,
        "alarm_lead_h": 3,
        "agreement": 6 / 13,
    }
    found = phases_of(rows_of())
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    assert found["meteorological_start_utc"] == time_of(60, 600)


def test_days_give_agreement_and_the_loss_during_alarms():
    rows = rows_of(other_cause=between(18, 19))
    days = {name: values.tolist() for name, values in sum_days(rows, find_phases(rows, 2)).items()}
    assert days == {
        "day": [0, 1],
        "meteorological_h": [6, 0],
        "instrumental_h": [7, 0],
        "rotor_h": [11, 2],
        "both_h": [6, 0],
        "sensor_only_h": [1, 0],
        "rotor_only_h": [5, 2],
        "neither_h": [12, 22],
        "alarm_priced_h": [6, 0],
        "alarm_expected_kwh": [3600, 0],
        "alarm_loss_kwh": [6 * 10 + 30 * 40, 0],
        "alarm_icing_loss_kwh": [30 * 40, 0],
    }


@pytest.mark.parametrize(
    "signals",
    [
        {"ice_signal": np.where(between(10, 16), 100 - 20 * (HOUR % 2), 100)},
        {"ice_mass_kg": 0.2 * np.clip(HOUR - 10, 0, 6)},
    ],
)
def test_a_saw_toothed_probe_or_a_growing_mass_shows_the_weather_before_humidity_does(signals):
    assert phases_of(rows_of(humidity_pct=100, **signals))["meteorological_h"] == pytest.approx(6, abs=1)


def test_a_slowed_anemometer_is_instrumental_icing():
    rows = rows_of(neighbour_wind_ms=8, wind_speed_ms=np.where(between(17, 30), 5, 8))
    assert phases_of(rows)["recovery_h"] == 14


def test_what_was_not_seen_is_null_and_never_zero():
    rows = rows_of(humidity_pct=np.nan)
    blind = phases_of(rows)
    assert [blind[name] for name in ("meteorological_h", "incubation_h", "recovery_h")] == [None] * 3
    assert np.isnan(sum_days(rows, find_phases(rows, 2))["meteorological_h"]).all()
    cut_off = phases_of(rows_of(ice_alarm=np.where(HOUR < 18, between(12, 19), np.nan)))
    assert (cut_off["recovery_h"], cut_off["agreement"]) == (None, 1)
    assert phases_of(rows_of(), is_open=True)["rotor_recovery_h"] is None


def test_without_a_sensor_there_are_no_rows():
    rows = rows_of(ice_alarm=np.nan)
    assert phases_of(rows) is None
    assert not len(sum_days(rows, find_phases(rows, 2))["day"])
