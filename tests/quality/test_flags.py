from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rimewatch.fleet.config import parse_fleet
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.measurements import CONFLICTS, SCADA
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, ROW_FLAGS

START, PERIOD, ROWS = datetime(2024, 1, 25, tzinfo=UTC), timedelta(minutes=10), 14 * 144


def fleet(rated_power_kw=2000):
    turbines = (f'[[turbine]]\nid = "{n}"\nsite = "s"\nrated_power_kw = {rated_power_kw}\n' for n in "ab")
    return parse_fleet('[[site]]\nid = "s"\n' + "".join(turbines))


def at(row):
    return START + row * PERIOD


def healthy(turbine_id="a"):
    random = np.random.default_rng(1)
    wind = 9 + 5 * np.sin(np.arange(ROWS) / 40) + random.normal(0, 0.4, ROWS)
    return pl.DataFrame(
        {
            "turbine_id": turbine_id,
            "time_utc": [at(row) for row in range(ROWS)],
            "wind_speed_ms": wind,
            "power_kw": np.minimum(2000, 1.3 * wind**3) + random.normal(0, 5, ROWS),
            "temperature_c": 3 * np.sin(np.arange(ROWS) / 23) + random.normal(0, 0.05, ROWS),
            "pitch_deg": random.normal(0, 0.1, ROWS),
            "rotor_speed_rpm": wind + 4,
            "power_setpoint_kw": 2000.0,
        }
    )


def holding(frame, first, end, **values):
    inside = pl.col("time_utc").is_between(at(first), at(end), closed="left")
    return frame.with_columns(
        pl.when(inside).then(v).otherwise(name).alias(name) for name, v in values.items()
    )


def load(store, frame, since=START, plant=None):
    store.replace(SCADA, frame)
    store.mark_stale("validate", since)
    run_inline(VALIDATE, store, plant or fleet())
    return store.read(ROW_FLAGS)


def new_store(folder):
    return Warehouse(folder).site("s")


@pytest.fixture
def store(tmp_path):
    return new_store(tmp_path)


def counts(flags):
    return {(reason, signal): n for reason, signal, n in flags.group_by("reason", "signal").len().rows()}


@pytest.mark.parametrize(
    "steady",
    [
        {},
        {"wind_speed_ms": 0.0, "power_kw": -4.2, "rotor_speed_rpm": 0.0},
        {"power_kw": 2000.0, "rotor_speed_rpm": 16.0, "wind_speed_ms": pl.col("wind_speed_ms") + 10},
        {"power_kw": 0.0, "pitch_deg": 88.0, "rotor_speed_rpm": 0.0},
        {"pitch_deg": -1.0},
        {"power_kw": 412.5, "power_setpoint_kw": 412.5},
        {"power_kw": 600.0, "wind_speed_ms": pl.col("wind_speed_ms") + 6},
    ],
    ids=["healthy", "calm", "rated", "parked", "fine pitch", "set-point", "unlogged cap"],
)
def test_what_is_steady_for_a_reason_is_not_stuck(store, steady):
    assert counts(load(store, holding(healthy(), 500, 1000, **steady))) == {}
    assert store.read(DATA_WARNINGS).is_empty()


def test_a_coarse_thermometer_may_repeat_for_two_days_but_not_for_four(store):
    coarse = healthy().with_columns(pl.col("temperature_c").round())
    assert counts(load(store, holding(coarse, 500, 500 + 288, temperature_c=9.0))) == {}
    assert counts(load(store, holding(coarse, 500, 500 + 576, temperature_c=9.0))) == {
        ("stuck", "temperature_c"): 576
    }


@pytest.mark.parametrize(
    ("signal", "value", "needed"),
    [
        ("wind_speed_ms", 7.0, 6),
        ("wind_speed_ms", 0.0, 6),
        ("power_kw", 812.3, 6),
        ("temperature_c", -1.37, 18),
    ],
)
def test_a_stuck_reading_is_flagged_from_its_start_and_known_later(store, signal, value, needed):
    assert counts(load(store, holding(healthy(), 500, 500 + needed - 1, **{signal: value}))) == {}
    flags = load(store, holding(healthy(), 500, 540, **{signal: value}))
    assert counts(flags) == {("stuck", signal): 40}
    assert flags["known_at_utc"].to_list() == [at(max(row + 1, 500 + needed)) for row in range(500, 540)]


def test_a_frozen_logger_is_stuck_even_at_rated_power(store):
    flags = load(store, holding(healthy(), 500, 512, wind_speed_ms=14.2, power_kw=2000.0, temperature_c=1.0))
    assert counts(flags) == {("stuck", name): 12 for name in ("wind_speed_ms", "power_kw", "temperature_c")}


def test_each_other_reason_is_flagged_where_it_applies(store):
    frame = holding(healthy(), 10, 12, temperature_c=-273.2)
    frame = holding(frame, 20, 23, power_kw=None)
    frame = holding(frame, 30, 34, power_kw=None, wind_speed_ms=None, temperature_c=None)
    frame = frame.filter(~pl.col("time_utc").is_between(at(40), at(44)))
    joins_late_and_falls_silent = healthy("b")[100:-7]
    conflicts = {"turbine_id": "a", "time_utc": [at(50), at(51)], "is_settled": [False, True]}
    store.replace(CONFLICTS, pl.DataFrame(conflicts | {"kind": "scada", "signal": "pitch_deg"}))
    flags = load(store, pl.concat([frame, joins_late_and_falls_silent]))
    assert counts(flags) == {
        ("out_of_range", "temperature_c"): 2,
        ("missing", "power_kw"): 3,
        ("missing", None): 4,
        ("gap", None): 5 + 7,
        ("conflicting_duplicate", "pitch_deg"): 1,
    }


def test_the_analysis_goes_back_to_where_new_rows_show_a_reading_was_stuck(store):
    frame = holding(healthy(), 500, 540, wind_speed_ms=7.0)
    load(store, frame[:503])
    store.mark_fresh("analyse")
    load(store, frame[:600], at(503))
    assert store.stale_since("analyse") == at(500)
    store.mark_fresh("analyse")
    load(store, frame, at(600))
    assert store.stale_since("analyse") == at(600)


@settings(max_examples=10)
@given(st.lists(st.integers(1, ROWS - 1), min_size=2, max_size=4, unique=True), st.data())
def test_flags_do_not_depend_on_what_arrived_or_was_withdrawn_when(tmp_path_factory, cuts, data):
    a = holding(holding(healthy(), 990, 1030, wind_speed_ms=7.0), 700, 1300, temperature_c=2.0)
    b = holding(healthy("b"), 600, 1500, temperature_c=2.0).with_columns(pl.col("temperature_c").round())
    whole = pl.concat([a, b[300:1800]])
    bounds = [0, *sorted(cuts), ROWS]
    pieces = [
        whole.filter(pl.col("time_utc").is_between(at(first), at(end), closed="left"))
        for first, end in pairwise(bounds)
    ]
    order = data.draw(st.permutations(pieces))
    store = new_store(tmp_path_factory.mktemp("pieces"))
    steps = [(order[: n + 1], piece) for n, piece in enumerate(order)] + [(order[1:], order[0])]
    for present, changed in steps:
        flags = load(store, pl.concat(present), changed["time_utc"].min())
        assert flags.equals(load(new_store(tmp_path_factory.mktemp("whole")), pl.concat(present)))


@pytest.mark.parametrize(
    ("rated_power_kw", "change", "signal"),
    [
        (20_000, {}, "power_kw"),
        (200, {}, "power_kw"),
        (1700, {}, "power_kw"),
        (3600, {}, "power_kw"),
        (2000, {"power_kw": pl.col("power_kw") / 1000}, "power_kw"),
        (2000, {"power_kw": pl.col("power_kw") / 6}, "power_kw"),
        (2000, {"temperature_c": pl.col("temperature_c") + 273.15}, "temperature_c"),
    ],
)
def test_a_wrong_rating_or_unit_is_warned_of(store, rated_power_kw, change, signal):
    load(store, healthy().with_columns(**change), plant=fleet(rated_power_kw))
    assert set(store.read(DATA_WARNINGS)["signal"]) == {signal}
    load(store, healthy())
    assert store.read(DATA_WARNINGS).is_empty()
