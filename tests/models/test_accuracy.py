"""Guards on the figures in docs/accuracy.md. The ice in the planted winter is synthetic."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import polars as pl
import pytest

from benchmarks.accuracy import STEP_STARTS, mild_alarm_rate, plant_step
from benchmarks.analysing import analysed, with_settings
from benchmarks.plantings import plant_winter, read_la_haute_borne
from rimewatch.fleet.config import load_fleet
from rimewatch.models.comparison.evaluation import score_events
from rimewatch.warehouse.tables.ledger import EVENTS
from tests.fleets import rimewatch

# Each is the benchmark's target or, where the figure reached is well inside it, closer to that figure.
GUARDS = {
    "recall": (0.98, 1),
    "precision": (0.93, 1),
    "events_per_episode": (1, 1.05),
    "loss_error": (0, 0.14),
    "season_bias": (-0.07, 0.07),
    "median_delay_h": (0, 4),
    "interval_coverage": (0.85, 1),
    "interval_width": (0, 0.7),
    "drift_loss_found": (0.8, 1.25),
    "drift_delay_days": (0, 30),
    "false_drift_events": (0, 2),
}


@pytest.fixture(scope="module")
def winter(shared, copy_fleet, tmp_path_factory):
    """The planted winter after a default run, with the figures of the benchmark's own scorer."""
    folder = copy_fleet(shared / "planted-winter", tmp_path_factory.mktemp("planted") / "fleet")
    rimewatch("run", folder, check=True)
    events = folder / "events.csv"
    events.write_text(rimewatch("sql", folder, "--format", "csv", "SELECT * FROM events", check=True).stdout)
    command = [sys.executable, folder / "score.py", folder / "truth.csv", events]
    return folder, json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize("figure", GUARDS)
def test_the_planted_winter(winter, figure):
    low, high = GUARDS[figure]
    assert low <= winter[1][figure] <= high


def test_evaluate_agrees_with_the_benchmarks_scorer(winter):
    folder, theirs = winter
    ours = json.loads(rimewatch("evaluate", folder, "--format", "json", check=True).stdout)
    icing = {**ours["icing"], "season_bias": ours["icing"]["bias"]}
    shared_figures = theirs.keys() & icing.keys()
    assert len(shared_figures) == 8
    assert {name: icing[name] for name in shared_figures} == {name: theirs[name] for name in shared_figures}
    assert ours["curtailment"]["recall"] == ours["downtime"]["recall"] == 1
    assert ours["mild_weather"]["turbine_years"] > 0.5


def test_evaluate_names_a_turbine_that_the_fleet_lacks(winter, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("turbine_id,start_utc,end_utc\nT99,2014-12-01 00:00,2014-12-02 00:00\n")
    result = rimewatch("evaluate", winter[0], log)
    assert result.returncode == 1 and "log.csv names T99" in result.stderr


@pytest.fixture(scope="module")
def real(shared, tmp_path_factory):
    folder = shared / "data" / "la-haute-borne"
    scada = read_la_haute_borne(next(folder.glob("*.csv.gz")))
    fleet = with_settings(load_fleet(folder), detectors={"enabled": ("deficit",)})
    return analysed(tmp_path_factory.mktemp("real"), scada, fleet), scada, fleet


def events_at(store, *time):
    instant = datetime(*time, tzinfo=UTC)
    return store.read(EVENTS).filter(pl.col("start_utc") <= instant, pl.col("end_utc") > instant)


def test_a_stop_with_a_slow_anemometer_is_priced_from_the_neighbours(real):
    stop = events_at(real[0], 2014, 12, 28).filter(turbine_id="R80711")
    assert 22_000 <= stop["loss_kwh"].item() <= 38_000


def test_a_sudden_long_stop_in_february_is_downtime(real):
    stop = events_at(real[0], 2015, 2, 8).filter(turbine_id="R80790")
    assert stop["cause"].to_list() == ["downtime"]


def test_all_four_turbines_are_iced_just_above_freezing_on_1_december(real):
    assert events_at(real[0], 2014, 12, 1, 3)["cause"].to_list() == ["icing"] * 4


def test_mild_weather_gives_about_the_false_alarms_that_the_setting_allows(real):
    assert 1 <= mild_alarm_rate(real[0], real[2]) <= 4


def test_two_untouched_years_raise_at_most_two_underperformance_events_a_turbine(real):
    counts = real[0].read(EVENTS).filter(cause="underperformance")["turbine_id"].value_counts()["count"]
    assert (counts <= 2).all()


def test_a_step_of_five_per_cent_is_found_in_time_and_priced(real):
    trials = [plant_step(*real, "R80736", start) for start in STEP_STARTS]
    assert sum(0 <= days <= 30 and 0.7 <= energy <= 1.3 for days, energy in trials) >= 9, trials


def test_a_winter_planted_in_the_other_year(real, tmp_path):
    _, scada, fleet = real
    winter = plant_winter(scada, 2015, seed=1)
    icing = score_events(pl.DataFrame(winter.truth), analysed(tmp_path, winter.scada(), fleet).read(EVENTS))[
        "icing"
    ]
    assert icing["recall"] >= 0.95 and icing["precision"] >= 0.88 and icing["loss_error"] <= 0.15, icing
