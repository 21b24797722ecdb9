"""La Haute Borne: ENGIE, Etalab Open Licence 2.0."""

from datetime import UTC, datetime

import polars as pl
import pytest

from benchmarks import reference_study as study
from rimewatch.fleet.config import load_fleet
from rimewatch.pipeline.health import HEALTH
from rimewatch.pipeline.step import run_inline
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.health import HEALTH_FINDINGS
from rimewatch.warehouse.tables.measurements import SCADA


@pytest.fixture(scope="module")
def borne(la_haute_borne_run, copy_fleet, tmp_path_factory):
    folder = copy_fleet(la_haute_borne_run, tmp_path_factory.mktemp("real") / "fleet")
    return Warehouse(folder).site("haute-borne"), load_fleet(folder)


def test_the_daily_check_alarms_on_at_most_two_per_cent_of_warm_days(borne):
    alarms, days = study.warm_alarms(borne[0])
    assert days > 2000
    assert alarms <= 0.02 * days


def test_the_default_reference_beats_bins_on_every_turbine(borne):
    for case in study.cases(*borne, study.LA_HAUTE_BORNE_SPLIT, with_deviation=False):
        *_, bins, default = study.errors_as_run(case, borne[1].analysis.cycle_days)
        assert default < bins


def test_faults_planted_in_real_signals_are_found_and_named(borne):
    store, start = Warehouse(borne[0].folder.parent).site("haute-borne"), datetime(2015, 10, 1, tzinfo=UTC)
    faults = {"R80711": ("pitch_deg", 2), "R80721": ("temperature_c", 4), "R80736": ("yaw_error_deg", 12)}
    shifted = (pl.col(name) + size * (pl.col("turbine_id") == id_) for id_, (name, size) in faults.items())
    store.replace(SCADA, store.read(SCADA, start).with_columns(shifted), start)
    store.mark_stale(HEALTH.name, start)
    run_inline(HEALTH, store, borne[1])
    found = store.read(HEALTH_FINDINGS).filter(pl.col("start_day") >= start.date(), kind="health_check")
    first = found.unique("turbine_id", keep="first", maintain_order=True)
    assert first["turbine_id"].to_list() == list(faults)
    assert first["detected_on"].max() <= start.date().replace(day=15)
    for description, signal in zip(first["description"], ("pitch", "temperature", "yaw error"), strict=True):
        assert f"departures: {signal} high" in description
