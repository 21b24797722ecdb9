"""The Task 19 step and command, from a fleet folder to the catalog."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import dagster as dg
import polars as pl
import pytest
from typer.testing import CliRunner

from rimewatch.cli.main import build_app
from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.definitions import DAILY_JOB, build_definitions
from rimewatch.pipeline import task19 as step
from rimewatch.pipeline.loading.ingest import INGEST
from rimewatch.pipeline.step import run_inline
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.warehouse.catalog import connect, publish
from rimewatch.warehouse.store import writing
from rimewatch.warehouse.tables.task19 import TASK19_EVENTS, TASK19_TURBINES

EXAMPLE = """
[[site]]
id = "example"
elevation_m = 100

[[turbine]]
id = "T1"
site = "example"
rated_power_kw = 2000

[[source]]
kind = "scada"
site = "example"
turbine = "T1"
files = "*.csv"
time_format = "%d.%m.%Y %H:%M"
states = { running = ["OK"] }

[source.columns]
timestamp = "Timestamp"
wind_speed_ms = "Wind speed [m/s]"
temperature_c = "Ambient temperature [C]"
power_kw = "output power [kW]"
status = "Status"
"""
FROST = datetime(2024, 10, 1, tzinfo=UTC)
ICE, TRIP = FROST + timedelta(hours=6), FROST + timedelta(hours=30)
SITE = Scenario(
    turbines=2,
    start=date(2024, 9, 17),
    days=16,
    mean_temperature_c=14,
    natural_ice=False,
    stops_per_turbine_year=0,
    curtailments_per_year=0,
    ice_sensor=False,
    planted=(
        Planted("wind", FROST - timedelta(days=5), 24, 14),
        Planted("wind", FROST - timedelta(days=3), 120, 8),
        Planted("temperature", FROST, 48, -6),
        Planted("ice", ICE, 10, 8, turbines=(0,)),
        Planted("stop", TRIP, 5, turbines=(1,)),
    ),
)


def command(folder):
    return CliRunner().invoke(build_app("task19"), ["task19", str(folder)])


def published(folder, query):
    with connect(folder) as connection:
        return connection.sql(query).pl()


def stepped(folder, steps=(INGEST, step.TASK19), site_id="sim"):
    """Run steps without Dagster, which would cost more than they do."""
    with writing(folder) as warehouse:
        store = warehouse.site(site_id)
        for each in steps:
            run_inline(each, store, load_fleet(folder))
        warehouse.commit(store)
        publish(warehouse)
    return store


def assessed(folder, scenario=SITE, **days):
    write_fleet(folder, [scenario], **days)
    store = stepped(folder)
    return store.read(TASK19_EVENTS), store.read(TASK19_TURBINES)


def test_the_tools_example_gives_the_tools_events(shared, tmp_path):
    example = shared / "data/task19"
    shutil.copyfile(example / "fake_data2.csv", tmp_path / "year.csv")
    (tmp_path / "fleet.toml").write_text(EXAMPLE)
    result = command(tmp_path)
    assert result.exit_code == 0, result.output
    [line] = (line for line in result.stdout.splitlines() if line.startswith("T1  "))
    assert line.split()[3:8] == ["118", "10,900", "134", "114,256", "122.3"]
    for ice_class, count in (("a", 118), ("b", 134)):
        theirs = pl.read_csv(example / f"expected_class_{ice_class}.csv", separator=";", try_parse_dates=True)
        ours = published(tmp_path, "FROM task19_events ORDER BY start_utc").filter(
            ice_class=ice_class.upper()
        )
        assert ours.height == count
        assert ours.select("start_utc", "end_utc").rows() == theirs.select("start", "stop").rows()
        assert (ours["loss_kwh"] - theirs["loss"]).abs().max() < 0.01
        assert (ours["mean_wind_speed_ms"] - theirs["mean wind speed"]).abs().max() < 1e-4


def test_the_planted_winter_scores_as_the_tool_did(shared, copy_fleet, tmp_path):
    """Real SCADA with gaps, duplicates and impossible temperatures, and no status."""
    folder = copy_fleet(shared / "planted-winter", tmp_path / "winter")
    stepped(folder, site_id="planted")
    query = "SELECT *, 'icing' AS cause FROM task19_events WHERE ice_class <> 'C'"
    published(folder, query).write_csv(folder / "events.csv")
    scored = subprocess.check_output([sys.executable, "score.py", "truth.csv", "events.csv"], cwd=folder)
    tools = {"recall": 1.0, "precision": 0.06, "loss_error": 1.95, "season_bias": 1.45}
    assert {name: round(json.loads(scored)[name], 2) for name in tools} == tools


@pytest.mark.parametrize("period_minutes", [1, 5, 10])
def test_planted_ice_is_found_at_every_period(tmp_path, period_minutes):
    events, _ = assessed(tmp_path, replace(SITE, period_minutes=period_minutes))
    worst = events.filter(ice_class="A").sort("loss_kwh").row(-1, named=True)
    true_kwh = pl.read_csv(tmp_path / "truth.csv").filter(cause="icing")["loss_kwh"].item()
    assert worst["turbine_id"] == "sim-01"
    assert worst["loss_kwh"] == pytest.approx(true_kwh, rel=0.2)
    assert (events["start_utc"].dt.minute() % 10 == 0).all()


def test_a_fault_in_frost_counts_as_ice_only_without_status(tmp_path):
    events, turbines = assessed(tmp_path / "bare")
    assert events.filter(ice_class="B").select("turbine_id", "start_utc").rows() == [("sim-02", TRIP)]
    assert "No status is mapped" in turbines["note"][1]
    events, turbines = assessed(tmp_path / "coded", replace(SITE, with_signals=("status",)))
    assert events.filter(ice_class="B").is_empty() and "status" not in (turbines["note"][1] or "")


def test_an_unmapped_status_is_not_normal_once_another_means_running(tmp_path):
    write_fleet(tmp_path, [replace(SITE, with_signals=("status",))])
    export = tmp_path / f"inbox/scada/sim/{TRIP.date()}.csv"
    export.write_text(export.read_text().replace("fault", "E42"))
    store = stepped(tmp_path)
    assert store.read(TASK19_EVENTS).filter(ice_class="B").is_empty()
    assert "status is not mapped: 30." in store.read(TASK19_TURBINES)["note"][1]


def test_a_status_log_that_comes_later_takes_the_fault_out(tmp_path):
    assessed(tmp_path)
    with (tmp_path / "fleet.toml").open("a") as settings:
        settings.write('[[source]]\nkind = "status"\nsite = "sim"\nfiles = "log.csv"\n')
    entry = f"sim-02,{TRIP.isoformat()},{(TRIP + timedelta(hours=5)).isoformat()},fault"
    (tmp_path / "log.csv").write_text(f"turbine_id,timestamp,timestamp_end,status\n{entry}\n")
    assert set(stepped(tmp_path).read(TASK19_EVENTS)["ice_class"]) - {"C"} == {"A"}


def test_new_data_outdate_the_result_until_it_is_made_again(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs/task19.md").read_text(encoding="utf-8")
    behind = manual.split("```sql")[1].split("```")[0]
    folder = tmp_path / "in parts"
    assessed(folder, end=date(2024, 9, 30))
    write_fleet(folder, [SITE], start=date(2024, 9, 30))
    assert not step.is_current(stepped(folder, [INGEST]), load_fleet(folder))
    assert published(folder, behind)["data_to_utc"].to_list() == [datetime(2024, 9, 30)] * 2

    store = stepped(folder)
    assert step.is_current(store, load_fleet(folder)) and published(folder, behind).is_empty()
    monkeypatch.setattr(step, "_ROWS_IN_MEMORY", 1)
    events, turbines = assessed(tmp_path / "at once, a turbine at a time")
    assert store.read(TASK19_EVENTS).equals(events) and store.read(TASK19_TURBINES).equals(turbines)


def test_a_winter_alone_is_not_reported_as_free_of_ice(tmp_path):
    write_fleet(tmp_path, [SITE], start=FROST.date())
    result = command(tmp_path)
    assert isinstance(result.exception, RimewatchError) and "Load a warmer period" in result.stdout
    assert published(tmp_path, "FROM task19_turbines")["loss_kwh"].to_list() == [None, None]


def test_a_turbine_without_data_and_a_refused_file_are_named(tmp_path):
    write_fleet(tmp_path, [SITE])
    with (tmp_path / "fleet.toml").open("a") as settings:
        settings.write('[[turbine]]\nid = "new"\nsite = "sim"\nrated_power_kw = 2000\n')
    (tmp_path / "inbox/scada/sim/other.csv").write_text("apples,pears\n1,2\n")
    result = command(tmp_path)
    assert result.exit_code == 1 and "other.csv" in result.stderr
    assert "new: Not assessed: no SCADA rows" in result.stdout
    assert not published(tmp_path, "FROM task19_events").is_empty()


def test_the_asset_stays_out_of_the_daily_job(tmp_path):
    write_fleet(tmp_path, [SITE], end=SITE.start)
    definitions, key = build_definitions(tmp_path), dg.AssetKey("task19_events")
    assert key in definitions.resolve_all_asset_keys()
    assert key not in definitions.resolve_job_def(DAILY_JOB).asset_layer.executable_asset_keys
