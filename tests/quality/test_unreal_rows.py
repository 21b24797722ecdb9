from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from rimewatch.fleet.errors import RimewatchError
from rimewatch.pipeline.observations.gathering import read_observations
from rimewatch.pipeline.validate import sound_span
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, ROW_FLAGS
from tests.quality.farms import (
    AIR,
    DAY,
    DAYS,
    PERIOD,
    PITCH,
    POWER,
    SIGNALS,
    START,
    WIND,
    at,
    during,
    fleet_of,
    put,
    sound,
    spells,
    validated,
)

ONE, ROW = pl.col("turbine_id") == "s-01", 1 / 144
FAULT = during(11, 14)


def days(first, end, rows=2):
    return pytest.approx((first, end), abs=rows * ROW + 1e-6)


def filled(rows, where, how, names=SIGNALS):
    gaps = (pl.when(~where).then(name) for name in names)
    return rows.with_columns(getattr(gap, how)().over("turbine_id").round(2) for gap in gaps)


def with_one_thermometer(rows):
    return rows.with_columns(AIR.last().over("time_utc"))


@pytest.mark.parametrize(
    ("last_row", "known_after_h"),
    [
        ({}, 1),
        ({"wind_speed_ms": 1.27, "power_kw": -3.0}, 1),
        ({"wind_speed_ms": 0.0, "power_kw": 0.0, "temperature_c": -4.37}, 6),
    ],
    ids=["in wind", "in a calm", "in still air"],
)
def test_a_dead_link_is_flagged_from_its_first_copy(tmp_path, last_row, known_after_h):
    rows = filled(put(sound(), during(11 - ROW * 1.5, 11), **last_row), FAULT, "forward_fill")
    store = validated(tmp_path, rows)
    assert spells(store)["s-01", "repeated", None] == days(11, 14, 0)
    known = store.read(ROW_FLAGS).filter(reason="repeated")["known_at_utc"].min()
    assert at(11) + timedelta(hours=1) <= known <= at(11) + timedelta(hours=known_after_h)


def test_a_link_is_dead_though_the_sites_thermometer_goes_on(tmp_path):
    calm = put(sound(2), ONE & during(10.99, 11), wind_speed_ms=1.27, power_kw=-3.0)
    rows = with_one_thermometer(filled(calm, ONE & FAULT, "forward_fill"))
    found = spells(validated(tmp_path, rows))
    assert found == {("s-01", "repeated", None): days(11, 14)}


@pytest.mark.parametrize("air", [AIR, AIR.last().over("time_utc"), 0.0], ids=["own", "shared", "coarse"])
def test_a_stop_with_iced_instruments_is_real(tmp_path, air):
    rows = sound(2, 0).with_columns(AIR.round() if isinstance(air, float) else AIR)
    rows = put(
        rows,
        ONE & during(11, 11.8),
        power_kw=0.0,
        wind_speed_ms=0.0,
        pitch_deg=90.0,
        wind_direction_deg=212.0,
        temperature_c=air,
    )
    assert spells(validated(tmp_path, rows)) == {}


@pytest.mark.parametrize(
    ("end", "decimals", "ends"),
    [
        (11.05, 2, {}),
        (14, 2, {}),
        (14, 1, {}),
        (14, 2, {"wind_speed_ms": 1.2 + (DAY - 11) / 10, "power_kw": -2.0}),
    ],
    ids=["an hour", "days", "coarse", "from calm to calm"],
)
def test_a_line_through_a_gap_is_flagged(tmp_path, end, decimals, ends):
    rows = filled(put(sound(), during(10.99, end + 0.01), **ends), during(11, end), "interpolate")
    found = spells(validated(tmp_path, rows.with_columns(WIND.round(decimals), POWER.round(decimals))))
    assert found["s-01", "interpolated", None] == days(11, end)


@pytest.mark.parametrize("name", ["power_kw", "wind_speed_ms"])
def test_a_line_in_one_signal_leaves_the_others(tmp_path, name):
    found = spells(validated(tmp_path, filled(sound(), during(11, 11.25), "interpolate", [name])))
    assert found == {("s-01", "interpolated", name): days(11, 11.25)}


def test_power_that_follows_a_ramp_of_the_set_point_is_real(tmp_path):
    ramp = (DAY - 11) * 1440 + 100
    rows = put(
        sound().with_columns(power_setpoint_kw=2050.0),
        during(11, 11.25),
        power_kw=ramp,
        power_setpoint_kw=ramp,
    )
    assert spells(validated(tmp_path, rows)) == {}


@pytest.mark.parametrize("names", [SIGNALS, SIGNALS[:3]], ids=["all signals", "three signals"])
@pytest.mark.parametrize("end", [11 + ROW / 2, 15])
def test_zeros_on_all_turbines_are_flagged_at_once(tmp_path, names, end):
    rows = put(
        sound(2).select("turbine_id", "time_utc", *names), during(11, end), **dict.fromkeys(names, 0.0)
    )
    store = validated(tmp_path, rows)
    assert spells(store) == {(name, "zeros", None): days(11, end, 1) for name in ("s-01", "s-02")}
    assert store.read(ROW_FLAGS)["known_at_utc"].min() == at(11) + PERIOD


UNITS = {
    "kWh": ("power_kw", POWER / 6),
    "MW": ("power_kw", POWER / 1000),
    " W ": ("power_kw", POWER * 1000),
    "share of rated": ("power_kw", POWER / 2050),
    "opposite sign": ("power_kw", -POWER),
    "km/h": ("wind_speed_ms", WIND * 3.6),
    "knots": ("wind_speed_ms", WIND * 1.944),
    "mph": ("wind_speed_ms", WIND * 2.237),
    "°F": ("temperature_c", AIR * 1.8 + 32),
    "tenths": ("temperature_c", AIR * 10),
}


def side_by_side(rows, changes):
    """Give each change a turbine of its own, all with the same rows."""
    return pl.concat(
        put(rows, where, **values).with_columns(turbine_id=pl.lit(name))
        for name, (where, values) in changes.items()
    )


@pytest.mark.parametrize("air_c", [10, -8])
def test_a_change_of_unit_is_flagged_until_it_is_mended(tmp_path, air_c):
    changes = {unit: (during(11.9, 15), {name: value}) for unit, (name, value) in UNITS.items()}
    store = validated(tmp_path, side_by_side(sound(1, air_c), changes))
    found = {key: spell for key, spell in spells(store).items() if key[1] != "out_of_range"}
    assert found == {(unit, "unit_changed", name): days(11.9, 15) for unit, (name, _) in UNITS.items()}
    told = dict(
        store.read(DATA_WARNINGS).filter(pl.col("month").dt.month() == 11)["turbine_id", "message"].rows()
    )
    assert [unit for unit in UNITS if unit not in told[unit].partition("Export")[0]] == []


def test_pitch_in_another_unit_shows_at_a_stop(tmp_path):
    rows = put(sound(), during(10, 10.2) | during(12.5, 12.7), power_kw=-2.0, pitch_deg=90.0)
    factors = {"sign": -1, "tenths": 10}
    store = validated(
        tmp_path, side_by_side(rows, {k: (DAY >= 11, {"pitch_deg": PITCH * f}) for k, f in factors.items()})
    )
    for name in factors:
        first, end = spells(store)[name, "unit_changed", "pitch_deg"]
        assert 10.2 - ROW <= first <= 11 and end == pytest.approx(DAYS)


def test_what_really_takes_power_is_no_change_of_unit(tmp_path):
    grown, noise = ((DAY - 11) * 3).clip(0, 1), (WIND * 977 % 1 - 0.5) * 6
    real = {
        "sudden ice": {"power_kw": POWER * 0.5},
        "ice that takes five sixths": {"power_kw": POWER * (1 - grown * 5 / 6)},
        "a cap at a sixth": {"power_kw": pl.min_horizontal(POWER, 342 + noise)},
        "a cap at a tenth": {"power_kw": pl.min_horizontal(POWER, 205 + noise)},
        "a stop": {"power_kw": noise - 20},
        "an iced anemometer": {"wind_speed_ms": WIND * 0.5},
        "a badly iced anemometer": {"wind_speed_ms": WIND / 3.6},
        "a new anemometer": {"wind_speed_ms": WIND * 1.04},
        "a warm front": {"temperature_c": AIR + 12 * grown},
    }
    store = validated(
        tmp_path, side_by_side(sound(1, -8), {name: (FAULT, values) for name, values in real.items()})
    )
    assert spells(store) == {}


def test_rows_that_begin_in_kwh_are_flagged_and_the_later_kilowatts_are_not(tmp_path):
    found = spells(validated(tmp_path, put(sound(), DAY < 11, power_kw=POWER / 6)))
    assert list(found) == [("s-01", "unit_changed", "power_kw")]
    first, end = found["s-01", "unit_changed", "power_kw"]
    assert first < 1 and end == pytest.approx(11, abs=2 * ROW)


def test_the_models_see_a_change_of_unit_only_once_the_data_has_shown_it(tmp_path):
    rows = put(sound(1, -8), DAY >= 11, power_kw=POWER / 6)
    store = validated(tmp_path, rows)
    known = store.read(ROW_FLAGS)["known_at_utc"].min()
    assert at(11.25) <= known <= at(11.5)
    before, after = (read_observations(store, fleet_of(rows), at(11), end) for end in (known - PERIOD, known))
    assert (
        before["power_kw"].null_count(),
        after["power_kw"].count(),
        after["wind_speed_ms"].null_count(),
    ) == (0, 0, 0)


def moved(rows, to):
    return rows.with_columns(pl.col("time_utc") + (to - rows["time_utc"].min()))


@pytest.mark.parametrize(
    ("time", "length"),
    [
        (at(-365), 1),
        (at(-3), 1),
        (at(DAYS + 200), 1),
        (at(-365), 144),
        (datetime(2000, 1, 1, tzinfo=UTC), 3000),
    ],
    ids=["a year early", "days early", "ahead", "a file with the wrong year", "a clock reset"],
)
def test_stray_rows_are_flagged_and_change_nothing_else(tmp_path, time, length):
    strays = moved(sound(2).filter(ONE).head(length), time)
    store = validated(tmp_path, pl.concat([sound(2), strays]))
    assert store.read(ROW_FLAGS)["time_utc", "reason"].rows() == [
        (t, "stray_time") for t in strays["time_utc"]
    ]
    assert sound_span(store) == (START, at(DAYS) - PERIOD)
    assert read_observations(store, fleet_of(sound(2)), time, time + PERIOD).is_empty()


def test_a_stray_row_gives_no_gaps_to_a_turbine_that_joins_later(tmp_path):
    rows = sound(2).filter(~ONE | (DAY >= 15) | (DAY == 1))
    assert spells(validated(tmp_path, rows)) == {("s-01", "stray_time", None): days(1, 1 + ROW, 0)}


def test_the_days_after_a_long_silence_are_not_stray(tmp_path):
    store = validated(tmp_path, sound().filter((DAY < 10) | (DAY >= DAYS - 0.5)))
    assert spells(store) == {("s-01", "gap", None): days(10, DAYS - 0.5, 0)}


def troubled():
    rows = put(sound(2, -8), ONE & during(11.9, 15), power_kw=POWER / 6)
    rows = filled(
        put(rows, ONE & during(16, 20), temperature_c=AIR * 1.8 + 32), ~ONE & during(9, 13), "forward_fill"
    )
    return pl.concat([filled(rows, ~ONE & during(15, 17), "interpolate"), moved(rows.head(1), at(-40))])


@pytest.mark.parametrize("order", [range(8), [7, 3, 0, 5, 1, 6, 2, 4]], ids=["in turn", "shuffled"])
def test_flags_do_not_depend_on_the_order_of_arrival(tmp_path, order):
    rows, store = troubled(), None
    piece = sum((cut <= DAY).cast(pl.Int8) for cut in (0, 11.95, 12.05, 15.05, 16.02, 19, DAYS - 0.01))
    for count, number in enumerate(order, 1):
        present = rows.filter(piece.is_in(list(order[:count])))
        since = rows.filter(piece == number)["time_utc"].min()
        store = validated(tmp_path / "pieces", present, store=store, since=since)
        at_once = validated(tmp_path / "whole", present)
        assert all(store.read(table).equals(at_once.read(table)) for table in (ROW_FLAGS, DATA_WARNINGS))


def test_the_user_overrules_a_flag_by_turbine_days_and_reason(tmp_path):
    store = validated(tmp_path, troubled())
    before = spells(store)
    rule = '[[overrule]]\nsite = "s"\nturbine = "s-01"\nreason = "unit_changed"\nsignal = "power_kw"\n'
    store.mark_fresh("analyse")
    after = spells(validated(tmp_path, troubled(), rule + "first_day = 2024-11-02\n", store))
    assert after == before | {("s-01", "unit_changed", "power_kw"): days(11.9, 13)}
    assert store.stale_since("analyse") <= at(13)
    vouched = '[[overrule]]\nsite = "s"\nreason = "stray_time"\nfirst_day = 2024-01-01\n'
    assert sound_span(validated(tmp_path, troubled(), vouched))[0] == at(-40)
    with pytest.raises(RimewatchError, match=r"overrule\[1\].turbine: expected a turbine of 's'"):
        fleet_of(sound(), rule.replace("s-01", "x") + "first_day = 2024-11-02\n")
