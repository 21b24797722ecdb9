"""One ledger, no look-ahead, and the same tables however the files arrive."""

import gc
import shutil
from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.analysing import analysed
from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.signals import CAUSES
from rimewatch.pipeline import analyse
from rimewatch.pipeline.health import HEALTH
from rimewatch.pipeline.ice_phases import COMPARE_WITH_SENSORS
from rimewatch.pipeline.loading.ingest import INGEST
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Planted
from rimewatch.warehouse.store import writing
from rimewatch.warehouse.tables import all_tables
from rimewatch.warehouse.tables.baselines import BASELINES
from tests.models.sites import START, Site, at, frost, quiet

# The ice, the stop and the drift each span the end of a cycle, and the clocks change on day 56.
SCENARIO = quiet(
    *frost(43, hours=120),
    Planted("ice", at(44, 17), 30, 6.0, turbines=(0, 1)),
    Planted("wind", at(58), 96, 9),
    Planted("stop", at(59, 15), 20, turbines=(1,)),
    Planted("curtailment", at(61, 3), 6, 0.2),
    Planted("yaw_misalignment", at(50), 24 * 30, 20, turbines=(2,)),
    days=78,
    timezone="Europe/Helsinki",
    ice_sensor=True,
)
DAILY_FROM = 42


def run(folder, progress=lambda _: None):
    fleet = load_fleet(folder)
    with writing(folder) as warehouse:
        store = warehouse.site("sim")
        for step in (INGEST, VALIDATE, analyse.ANALYSE, COMPARE_WITH_SENSORS, HEALTH):
            run_inline(step, store, fleet, progress)
        warehouse.commit(store)
    public = (table for table in all_tables().values() if not table.internal)
    return {table.name: store.read(table).drop("modified_utc", strict=False) for table in public}


def assert_same(tables, others):
    for name, frame in tables.items():
        assert_frame_equal(frame, others[name], check_exact=True)


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("at_once")
    write_fleet(folder, [SCENARIO])
    tables = run(folder)
    assert set(tables["events"]["cause"]) == set(CAUSES)
    return tables


@pytest.fixture(scope="module")
def day_by_day(tmp_path_factory):
    """The tables after each day's files."""
    folder, states, start = tmp_path_factory.mktemp("daily"), {}, None
    for days in [1, 14, 15, 16, *range(DAILY_FROM, SCENARIO.days + 1)]:
        write_fleet(folder, [SCENARIO], start, START + timedelta(days))
        start, states[days] = START + timedelta(days), run(folder)
    return states


def test_day_by_day_runs_give_the_tables_of_one_run(at_once, day_by_day):
    assert_same(day_by_day[SCENARIO.days], at_once)


@pytest.mark.parametrize("day", [date(2024, 9, 1), date(2024, 10, 16), date(2024, 11, 10)])
def test_a_late_file_gives_the_tables_of_one_run(tmp_path, at_once, day):
    write_fleet(tmp_path, [SCENARIO], end=day)
    write_fleet(tmp_path, [SCENARIO], start=day + timedelta(1))
    assert not run(tmp_path)["intervals"].equals(at_once["intervals"])
    write_fleet(tmp_path, [SCENARIO], day, day + timedelta(1))
    assert_same(run(tmp_path), at_once)


def test_a_corrected_file_takes_back_the_event_that_it_caused(tmp_path, at_once):
    wrong = Planted("stop", at(62, 2), 5, turbines=(0,)), Planted("wind", at(62, 4), 2, 9)
    write_fleet(tmp_path, [replace(SCENARIO, planted=SCENARIO.planted + wrong)])
    assert run(tmp_path)["events"].height > at_once["events"].height
    write_fleet(tmp_path, [SCENARIO], start=START + timedelta(60))
    assert_same(run(tmp_path), at_once)


def test_a_new_price_values_the_history_without_analysing_it_again(tmp_path):
    priced = replace(SCENARIO, price_per_mwh=73.5)
    write_fleet(tmp_path / "priced", [priced])
    wanted = run(tmp_path / "priced")
    write_fleet(tmp_path / "later", [SCENARIO])
    assert run(tmp_path / "later")["events"]["loss_money"].is_null().all()
    shutil.copy(tmp_path / "priced" / "fleet.toml", tmp_path / "later")
    messages = []
    assert_same(run(tmp_path / "later", messages.append), wanted)
    assert not any(text.startswith("analysing") for text in messages)
    assert wanted["events"]["loss_money"].sum() == pytest.approx(wanted["events"]["loss_kwh"].sum() * 0.0735)


@pytest.mark.usefixtures("at_once")
def test_a_finished_site_frees_its_arrays_without_the_garbage_collector(tmp_path):
    """Workers collect seldom, so rows caught in a cycle would pile up from site to site."""
    write_fleet(tmp_path, [SCENARIO], None, START + timedelta(35))
    gc.collect()
    gc.disable()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(tmp_path)
        gc.collect()
        caught = {type(each).__name__ for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()
    assert not caught & {"Cycle", "Rows", "DataFrame", "TurbineState"}


def test_an_alarm_on_rows_that_later_prove_unreal_stays_and_is_withdrawn(tmp_path):
    def in_kwh(scada):
        late = (pl.col("time_utc") >= at(20, 12)) & (pl.col("turbine_id") == "sim-01")
        return scada.with_columns(pl.col("power_kw") / pl.when(late).then(6).otherwise(1))

    site = Site(tmp_path, quiet(*frost(19, hours=96), days=23), in_kwh)
    assert "icing" in site.alarms["cause"] and set(site.alarms["outcome"]) == {"withdrawn"}
    assert site.events.is_empty()


def test_an_older_year_leaves_the_dates_of_the_cycles_alone(tmp_path):
    site = Site(tmp_path, quiet(days=40, turbines=1))
    later = analysed(tmp_path, site.input.filter(pl.col("time_utc") >= at(19)), site.fleet).read(BASELINES)
    assert (
        later["valid_from_utc"].to_list()
        == site.baselines["valid_from_utc"].to_list()[1:]
        == [at(15), at(30)]
    )


def test_the_size_of_a_batch_changes_nothing(tmp_path, at_once, monkeypatch):
    monkeypatch.setattr(analyse, "BATCH_ROWS", 1)
    write_fleet(tmp_path, [SCENARIO])
    assert_same(run(tmp_path), at_once)


def test_an_alarm_is_known_from_when_it_was_raised_and_later_data_changes_none(at_once, day_by_day):
    as_raised = ["turbine_id", "cause", "raised_at_utc", "probability"]
    assert set(at_once["alarms"]["cause"]) == set(CAUSES)
    for tables in day_by_day.values():
        now = tables["scada"]["time_utc"].max() + timedelta(minutes=10)
        known = at_once["alarms"].filter(pl.col("raised_at_utc") <= now)
        assert_frame_equal(tables["alarms"].select(as_raised), known.select(as_raised), check_exact=True)


def test_an_event_is_detected_by_its_first_alarm(at_once):
    first = at_once["alarms"].group_by("event_id").agg(detected_at_utc=pl.min("raised_at_utc")).drop_nulls()
    events = at_once["events"].join(first, on="event_id", how="left", suffix="_by_alarm")
    # An alarm may stand already when hindsight lets the event begin.
    begun = pl.max_horizontal("detected_at_utc_by_alarm", pl.col("start_utc") + timedelta(minutes=10))
    assert events["detected_at_utc_by_alarm"].null_count() == 0
    assert events.select(pl.col("detected_at_utc") == begun).to_series().all()


def test_events_settle_within_18_days_and_then_never_change(at_once, day_by_day):
    assert at_once["events"]["is_settled"].sum() >= 3
    for tables in day_by_day.values():
        events, now = tables["events"], tables["scada"]["time_utc"].max()
        old = events.filter(
            pl.col("end_utc") < now - timedelta(days=18.2), pl.col("cause") != "underperformance"
        )
        assert old["is_settled"].all() and not events.filter("is_open")["is_settled"].any()
        settled = events.filter("is_settled")
        assert_frame_equal(
            settled, at_once["events"].join(settled, on="event_id", how="semi"), check_exact=True
        )


def test_an_event_stays_open_across_midnight_and_the_end_of_a_cycle(day_by_day):
    iced = [day_by_day[days]["events"].filter(cause="icing", turbine_id="sim-01") for days in (45, 46, 48)]
    assert [events["is_open"].item() for events in iced] == [True, True, False]
    assert iced[0]["loss_kwh"].item() < iced[1]["loss_kwh"].item()


def test_later_data_changes_no_baseline_or_score(at_once, day_by_day):
    for tables in day_by_day.values():
        now = tables["scada"]["time_utc"].max()
        assert_frame_equal(tables["baselines"], at_once["baselines"].filter(pl.col("valid_from_utc") <= now))
        assert_frame_equal(tables["scores"], at_once["scores"].filter(pl.col("time_utc") <= now))
    trained = at_once["baselines"].drop_nulls("trained_to_utc")
    assert trained.height and (trained["trained_to_utc"] <= trained["valid_from_utc"]).all()


def test_events_and_days_are_sums_of_the_intervals(day_by_day):
    for tables in day_by_day.values():
        intervals, events, days = tables["intervals"], tables["events"], tables["turbine_days"]
        assert not intervals.select("turbine_id", "time_utc").is_duplicated().any()
        inside = intervals.drop_nulls("event_id").join(events, on="event_id", how="left", suffix="_event")
        assert (inside["cause"] == inside["cause_event"]).fill_null(False).all()
        assert inside["time_utc"].is_between(inside["start_utc"], inside["end_utc"], "left").all()
        by_event = inside.group_by("event_id").agg(pl.col("loss_kwh").sum())
        assert_frame_equal(by_event, events.select("event_id", "loss_kwh"), check_row_order=False)
        assert events["loss_kwh"].is_between(events["loss_low_kwh"], events["loss_high_kwh"]).all()
        for cause in CAUSES:
            assert days[f"{cause}_loss_kwh"].sum() == pytest.approx(
                events.filter(cause=cause)["loss_kwh"].sum()
            )
        explained = pl.sum_horizontal("produced_kwh", "residual_kwh", "^.*_loss_kwh$")
        gap = days.select(pl.sum_horizontal("expected_kwh", "unpriced_kwh") - explained).to_series()
        assert gap.abs().max() < 0.01


def test_the_day_on_which_the_clocks_go_back_has_25_hours_and_full_coverage(at_once):
    assert at_once["intervals"].filter(day=date(2024, 10, 27), turbine_id="sim-01").height == 150
    assert at_once["turbine_days"].filter(day=date(2024, 10, 27))["data_coverage"].to_list() == [1, 1, 1]
