"""Status logs, ice sensors and masts, as the models see them."""

from datetime import UTC, datetime, timedelta

import pytest

from rimewatch.pipeline.loading.ingest import input_warnings
from rimewatch.pipeline.observations.gathering import read_observations

START = datetime(2024, 3, 1, tzinfo=UTC)
SCADA = 'kind = "scada"\nfiles = "in/*"\n'
STATUS = 'kind = "status"\nfiles = "log/*"\nstates = { icing = [65], fault = ["Stop*"], running = [0] }\n'
ICE = 'kind = "ice_sensor"\nfiles = "ice/*"\n'
MET = 'kind = "met"\nfiles = "met/*"\ncolumns = { wind_speed_ms = "V{height}", temperature_c = "T" }'
LOG_HEAD = "turbine_id,timestamp,timestamp_end,status,message"


def at(minute):
    return f"{START + timedelta(minutes=minute):%F %T}"


def series(head, *values):
    return [f"timestamp,{head}", *(f"{at(10 * n)},{value}" for n, value in enumerate(values))]


@pytest.fixture
def seen(farm):
    """Return what the models see of one column, over the first intervals of March."""
    rows = (f"{at(10 * n)},{turbine},{500 * (n == 5)}" for n in range(12) for turbine in ("T1", "T2"))
    farm.put("in/a.csv", "timestamp,turbine_id,power_kw", *rows)

    def seen(column, turbine="T1", intervals=6):
        farm.load()
        rows = read_observations(farm.store, farm.fleet, START, START + timedelta(minutes=10 * intervals))
        return rows.filter(turbine_id=turbine)[column].to_list()

    return seen


def test_overlapping_entries_give_the_more_telling_state(farm, seen):
    farm.configure(SCADA, STATUS)
    entries = [
        f"T1,{at(3)},{at(40)},7,Stop: gear",
        f"T1,{at(12)},{at(21)},65,Ice",
        f"T1,{at(0)},{at(60)},9,Hi",
    ]
    farm.put("log/a.csv", LOG_HEAD, *entries)
    assert seen("state") == ["fault", "icing", "icing", "fault", None, None]
    assert seen("state", "T2") == [None] * 6
    warnings = " ".join(input_warnings(farm.store))
    assert "no entry in [source.states]: 9 (Hi, 0.8 h)." in warnings
    assert "never occur: 0." in warnings


def test_an_entry_from_months_before_still_counts(farm, seen):
    farm.configure(SCADA, STATUS)
    farm.put("log/a.csv", LOG_HEAD, f"T1,2023-11-05 10:00,{at(20)},65,Ice", "T1,2024-01-05 10:00,,9,Hi")
    assert seen("state")[:3] == ["icing", "icing", None]


def test_an_open_entry_holds_until_a_later_export_closes_it(farm, seen):
    farm.configure(SCADA, STATUS)
    farm.put("log/a.csv", LOG_HEAD, f"T1,{at(-30)},,7,Stop", "T2,2023-12-01 00:00,,7,Stop")
    assert seen("state") == ["fault"] * 5 + [None], "a turbine that produces is not stopped"
    assert seen("state", "T2") == [None] * 6, "an end that was lost months ago"
    farm.put("log/b.csv", LOG_HEAD, f"T1,{at(-30)},{at(10)},7,Stop")
    assert seen("state")[:2] == ["fault", None]
    assert farm.table("status_log").height == 2


def test_in_a_log_with_no_ends_each_entry_lasts_until_the_next(farm, seen):
    farm.configure(SCADA, STATUS)
    farm.put(
        "log/a.csv",
        "turbine_id,timestamp,status",
        "T1,2023-10-01 00:00,0",
        f"T1,{at(20)},65",
        f"T1,{at(30)},9",
    )
    assert seen("state")[:4] == ["running", "running", "icing", None]


def test_a_status_column_is_mapped_again_after_its_file_is_gone(farm, seen):
    path = farm.put("in/b.csv", *series("turbine_id,status", "T1,Running", "T1,41"))
    assert seen("state")[:2] == ["running", None]
    path.unlink()
    farm.configure(SCADA + "states = { curtailment = [41] }")
    assert seen("state")[:2] == ["running", "curtailment"]


@pytest.mark.parametrize("threshold", ["", "ice_below = 60"])
def test_a_saw_tooth_is_one_alarm(farm, seen, threshold):
    farm.configure(SCADA, f"{ICE}ice_hold_minutes = 20\n{threshold}")
    farm.put(
        "ice/a.csv",
        *series("turbine_id,ice_signal", *(f"T1,{x}" for x in (100, 80, 55, 100, 75, 50, 99, 99, 99))),
    )
    assert seen("ice_alarm", intervals=9) == [False, False] + [True] * 6 + [False]
    assert seen("ice_alarm", "T2") == [None] * 6


def test_a_changed_threshold_makes_the_analysis_stale(farm, seen):
    farm.configure(SCADA, ICE)
    farm.put("ice/a.csv", *series("turbine_id,ice_mass_kg", "T1,0.1", "T1,2", "T1,9000"))
    assert seen("ice_alarm")[:3] == [None] * 3
    assert "ice_above_kg" in input_warnings(farm.store)[0]
    assert farm.configure(SCADA, ICE + "ice_above_kg = 1").load() == START
    assert seen("ice_alarm")[:3] == [False, True, None]


def test_any_sensor_of_the_turbine_or_the_site_raises_the_alarm(farm, seen):
    farm.configure(SCADA, ICE, 'kind = "ice_sensor"\nfiles = "mast/*"')
    rows = [f"{at(0)},T1,a,no,ON,40", f"{at(0)},T1,b,ICE,,", f"{at(10)},T1,a,no,OFF,0"]
    farm.put("ice/a.csv", "timestamp,turbine_id,sensor_id,ice_alarm,heating_on,heating_power_kw", *rows)
    farm.put("mast/a.csv", *series("ice_alarm", 0, 0, 1))
    assert seen("ice_alarm")[:3] == [True, False, True]
    assert seen("ice_alarm", "T2")[:3] == [False, False, True]
    assert (seen("heating_on")[:2], seen("heating_power_kw")[:2]) == ([True, False], [40, 0])


def test_a_log_of_changes_holds_across_months_and_files(farm, seen):
    farm.configure(SCADA, ICE + "changes_only = true")
    head = "timestamp,turbine_id,ice_alarm"
    farm.put("ice/b.csv", head, f"{at(10)},T1,off", f"{at(32)},T1,on", f"{at(35)},T1,off")
    assert seen("ice_alarm") == [None, False, False, True, False, False]
    farm.put("ice/a.csv", head, "2023-12-24 10:00:00,T1,on")
    assert seen("ice_alarm") == [True, False, False, True, False, False]


def test_a_frozen_cup_gives_way_to_one_at_nearly_its_height_once_that_is_known(farm, seen):
    farm.configure(SCADA, MET)
    rows = [f"{4 + n / 10:.1f},{6 + n / 10:.1f},{0.2 if 1 <= n <= 3 else 7 + n},-3" for n in range(6)]
    farm.put("met/a.csv", *series("V40,V76,V80,T", *rows))
    assert seen("met_wind_speed_ms") == [7, 6.1, 6.2, 6.3, 11, 12]
    assert seen("met_wind_speed_ms", intervals=2) == [7, 0.2]
    assert seen("met_temperature_c") == [-3] * 6
    assert farm.rows("met_flags", "height_m", "reason") == [(80, "iced")] * 3


@pytest.mark.parametrize(
    ("speed", "temperature", "reasons"), [(0.3, 9, set()), (0.3, -2, {"iced"}), (6, 9, {"stuck"})]
)
def test_a_still_cup_is_calm_iced_or_stuck(farm, seen, speed, temperature, reasons):
    farm.configure(SCADA, MET)
    farm.put("met/a.csv", *series("V80,T", *[f"{speed},{temperature}"] * 12))
    assert seen("met_wind_speed_ms", intervals=12)[-1] == (None if reasons else speed)
    assert set(farm.table("met_flags")["reason"]) == reasons


def test_met_flags_do_not_depend_on_arrival(farms):
    head, *rows = series(
        "V80,T", *(f"{5 if 20 < n < 700 else n % 7},{-1 if n < 600 else 5}" for n in range(800))
    )
    whole, pieces = (farms(name).configure(MET) for name in "ab")
    whole.put("met/a.csv", head, *rows)
    whole.load()
    for first, end in ((24, 500), (0, 24), (500, 800)):
        pieces.put(f"met/{first}.csv", head, *rows[first:end])
        pieces.load()
    assert set(whole.table("met_flags")["reason"]) == {"iced", "stuck"}
    assert pieces.table("met_flags").equals(whole.table("met_flags"))


def test_a_dragging_cup_is_found_by_one_lower_down(farm, seen):
    farm.configure(SCADA, MET)
    farm.put("met/a.csv", *series("V40,V80,T", *(f"{8 + n / 10},{3 + n / 10},-3" for n in range(6))))
    assert seen("met_wind_speed_ms") == [None] * 6, "a cup at half the height is no stand-in"
    assert set(farm.rows("met_flags", "height_m", "reason")) == {(80, "iced")}


def test_an_open_entry_ends_when_the_turbine_logs_that_it_runs(farm, seen):
    farm.configure(SCADA, STATUS)
    farm.put("log/a.csv", LOG_HEAD, f"T1,{at(-30)},,65,Ice", f"T1,{at(20)},,0,OK", f"T1,{at(20)},,9,Hi")
    assert seen("state")[:3] == ["icing", "icing", "running"]
