"""Each rule of the method, on rows whose answers can be worked out by hand."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from rimewatch.models.comparison import task19

START = datetime(2024, 1, 1, tzinfo=UTC)
STEP = timedelta(minutes=10)
# One full bin, so the curve is flat: 910, 950 and 990 kW at every wind speed.
WARM_KW = np.linspace(900, 1000, 101).tolist()


def rows_of(cold_kw, temperature_c=-5.0, warm_kw=WARM_KW):
    """Warm rows that end at START, then cold ones."""
    steps = range(-len(warm_kw), len(cold_kw))
    return pl.DataFrame(
        {
            "time_utc": [START + step * STEP for step in steps],
            "power_kw": pl.Series([*warm_kw, *cold_kw], dtype=pl.Float64),
            "wind_speed_ms": 8.0,
            "temperature_c": [15.0 if step < 0 else temperature_c for step in steps],
            "is_normal": True,
        }
    )


def events_of(rows):
    events = task19.find_events(rows, 2000, 0).events
    return [
        (c, (a - START) // STEP, (b - START) // STEP, round(kwh, 6)) for c, a, b, kwh, *_ in events.rows()
    ]


def good(count=8):
    return [950] * count


def test_reduced_power_needs_three_rows_and_is_integrated_by_trapezoids():
    assert events_of(rows_of([650, 650, *good()])) == []
    assert events_of(rows_of([650, 650, 650, *good()])) == [("A", 0, 3, 300 * 2.5 / 6)]


def test_one_good_row_splits_an_event():
    assert [e[:3] for e in events_of(rows_of([650] * 3 + [950] + [650] * 3 + good()))] == [
        ("A", 0, 3),
        ("A", 4, 7),
    ]


def test_a_stop_needs_six_rows_and_one_near_zero():
    assert events_of(rows_of([-10] * 5 + good())) == []
    assert events_of(rows_of([-10] * 6 + good())) == [("B", 0, 6, 960 * 5.5 / 6)]
    assert events_of(rows_of([15] * 12 + good())) == []
    assert [e[:3] for e in events_of(rows_of([15] * 12 + [0] + good()))] == [("B", 7, 13)]


def test_overproduction_has_a_negative_loss():
    assert events_of(rows_of([1010] * 3 + good())) == [("C", 0, 3, -25)]


def test_nothing_is_flagged_above_one_degree():
    assert len(events_of(rows_of([650] * 3 + good(), 1.0))) == 1
    assert events_of(rows_of([650] * 3 + good(), 1.1)) == []


def test_rows_beside_a_gap_or_an_abnormal_row_are_not_flagged():
    rows, hole = rows_of([650] * 9 + good()), pl.col("time_utc") == START + 4 * STEP
    for broken in (rows.filter(~hole), rows.with_columns(is_normal=~hole)):
        assert [e[:3] for e in events_of(broken)] == [("A", 0, 3), ("A", 6, 9)]


def test_a_missing_value_ends_a_stop_and_adds_no_loss():
    assert events_of(rows_of([-10] * 6 + [None] + good())) == [("B", 0, 6, 960 * 5 / 6)]


def test_a_short_run_counts_only_at_the_very_end():
    assert [e[:3] for e in events_of(rows_of([950, 650, 950, 950]))] == [("A", 1, 2)]
    assert events_of(rows_of([950, 650, 950, 950, 950])) == []


def test_the_reference_needs_a_bin_of_36_rows():
    assert task19.find_events(rows_of([650] * 9, warm_kw=good(36)), 2000, 0).curve is not None
    for rows in (rows_of([650] * 9, warm_kw=good(35)), rows_of([]).clear()):
        result = task19.find_events(rows, 2000, 0)
        assert result.curve is None and result.events.is_empty()


def test_ties_go_to_the_lower_bin_and_thin_bins_are_filled():
    wind = np.array([4.25] * 36 + [5.1] + [6.0] * 36)
    curve = task19.fit_reference(wind, np.array([100.0] * 36 + [9999] + [500] * 36))
    assert curve.wind_ms[8:13].tolist() == [4.25, 4.5, 5.1, 5.5, 6.0]
    assert curve.median_kw[7:14].tolist() == [100, 100, 200, 300, 400, 500, 500]


@pytest.mark.parametrize("running_is_mapped", [True, False])
def test_which_rows_are_normal(running_is_mapped):
    states = ["running", "icing", "heating", "fault", "maintenance", "curtailment", None, None]
    rows = pl.DataFrame({"state": states, "status": [*"abcdef", None, "unmapped"]})
    normal = rows.select(task19.normal_rows(pl.col("state"), pl.col("status"), running_is_mapped))
    assert normal.to_series().to_list() == [True] * 3 + [False] * 3 + [True, not running_is_mapped]


def test_short_intervals_are_averaged_and_normal_only_as_a_whole():
    rows = rows_of([100, 300, 500, None], warm_kw=[]).with_columns(
        time_utc=pl.Series([START + n * STEP / 2 for n in range(4)]),
        turbine_id=pl.lit("T"),
        is_normal=pl.Series([True, True, True, False]),
    )
    assert task19.to_ten_minutes(rows).select("time_utc", "power_kw", "is_normal").rows() == [
        (START, 200, True),
        (START + STEP, 500, False),
    ]
