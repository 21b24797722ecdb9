"""The detectors and the sensor comparison inside the daily steps, on a simulated site."""

import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rimewatch.fleet.config import load_fleet, parse_fleet
from rimewatch.pipeline.analyse import ANALYSE
from rimewatch.pipeline.ice_phases import COMPARE_WITH_SENSORS
from rimewatch.pipeline.loading.ingest import INGEST
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.baselines import BASELINES
from rimewatch.warehouse.tables.ice_phases import ICE_DAYS, ICE_PHASES
from rimewatch.warehouse.tables.ledger import EVENTS, TURBINE_DAYS
from rimewatch.warehouse.tables.scores import SCORES

VOTERS = ["lookup", "cusum", "mcusum", "mewma", "pca", "knn", "power_ratio"]
SETTINGS = f"\n[detectors]\nenabled = {[*VOTERS, 'sprt', 'threshold_curve']}\nvoters = {VOTERS}\n"
# The first cloud spans the end of a cycle and of a month.
CLOUDS = datetime(2024, 9, 30, 18, tzinfo=UTC), datetime(2024, 10, 14, 20, tzinfo=UTC)
CLOUD_H = 10
PLANTED = [
    planted
    for start in CLOUDS
    for planted in (
        Planted("wind", start - timedelta(hours=6), 40, 8.5),
        Planted("temperature", start - timedelta(hours=6), 24, -5),
        Planted("cloud", start, CLOUD_H, 0.15),
    )
]
SCENARIO = Scenario(
    turbines=2,
    days=50,
    seed=5,
    timezone="Europe/Helsinki",
    mean_temperature_c=14,
    natural_ice=False,
    planted=tuple(PLANTED),
)


def run_in_parts(folder, ends):
    store, start = Warehouse(folder).site("sim"), None
    for end in ends:
        write_fleet(folder, [SCENARIO], start, end)
        if start is None:
            with (folder / "fleet.toml").open("a") as file:
                file.write(SETTINGS)
        for step in (INGEST, VALIDATE, ANALYSE, COMPARE_WITH_SENSORS):
            assert run_inline(step, store, load_fleet(folder))
        start = end
    return store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return run_in_parts(tmp_path_factory.mktemp("whole"), [None])


def test_a_vote_opens_the_events_and_they_name_the_detectors_that_agreed(store):
    events = store.read(EVENTS).filter(cause="icing").sort("detected_at_utc")
    assert events.height == 4
    for event, cloud in zip(events.iter_rows(named=True), sorted(CLOUDS * 2), strict=True):
        assert cloud < event["detected_at_utc"] < cloud + timedelta(hours=6)
        agreed = set(event["detectors"].split(", "))
        assert len(agreed & set(VOTERS)) >= 4 and "deficit" not in agreed


def test_the_default_sprt_sees_ice_on_a_turbine_that_logs_rotor_speed(store):
    assert store.read(EVENTS).filter(cause="icing")["detectors"].str.contains("sprt").any()


def test_a_detector_that_stands_aside_has_no_scores_and_says_why(store):
    scores, first = store.read(SCORES), store.read(BASELINES).row(0, named=True)
    assert scores.filter(pl.col("time_utc") < first["valid_to_utc"])["mewma_statistic"].count() == 0
    assert "mewma" in first["detector_notes"] and "stands aside" in first["detector_notes"]
    assert scores["mewma_statistic"].count() > 0 == scores["sprt_published_alarm"].count()


def test_the_phases_find_the_cloud_and_add_up_to_the_ledger(store):
    phases, days = store.read(ICE_PHASES).sort("start_utc"), store.read(ICE_DAYS)
    for row, cloud in zip(phases.iter_rows(named=True), sorted(CLOUDS * 2), strict=True):
        assert abs(row["meteorological_start_utc"] - cloud) <= timedelta(hours=0.5)
        assert row["meteorological_h"] == pytest.approx(CLOUD_H, abs=1)
        assert row["incubation_h"] > 0 and row["rotor_recovery_h"] > 0
    assert days.height == 2 * SCENARIO.days
    icing_h = store.read(TURBINE_DAYS)["icing_h"].sum()
    assert [days["rotor_h"].sum(), phases["rotor_h"].sum()] == pytest.approx([icing_h] * 2, abs=0.01)


def test_arrival_in_parts_gives_the_same_tables(store, tmp_path):
    ends = [date(2024, 9, 10), *(date(2024, 10, day) for day in (1, 2, 15, 16, 17, 20)), None]
    in_parts = run_in_parts(tmp_path, ends)
    for table in (SCORES, BASELINES, ICE_PHASES, ICE_DAYS):
        assert_frame_equal(in_parts.read(table), store.read(table), check_exact=True)


def test_the_manuals_examples_work(store):
    page = (Path(__file__).parents[3] / "docs" / "detectors.md").read_text(encoding="utf-8")
    examples = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    panel, paper = (
        parse_fleet('[[site]]\nid = "fell"\n' + toml).detectors
        for toml in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    )
    assert panel.knn.metric == "cityblock" and paper.voters == ("sprt",)
    with duckdb.connect() as database:
        totals = database.register("ice_days", store.read(ICE_DAYS)).sql(examples["sql"]).pl()
    assert totals.height == 2
    assert totals["agreement"].is_between(0.1, 1).all() and totals["alarm_loss_pct"].is_between(10, 100).all()
