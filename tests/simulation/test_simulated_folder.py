"""The simulator's fleet folders."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.days import day_start_utc
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import CAUSES
from rimewatch.pipeline.loading.ingest import INGEST, input_warnings, refused_files
from rimewatch.pipeline.step import run_inline
from rimewatch.simulation.demo import DEMO_SCENARIOS, write_demo_fleet
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import EXTRA_SIGNALS, Scenario
from rimewatch.simulation.site import simulate
from rimewatch.warehouse.store import writing
from rimewatch.warehouse.tables.measurements import SCADA

# The clocks go back on the second day.
SITE = Scenario(turbines=2, start=date(2024, 10, 26), days=3, timezone="Europe/Helsinki")


def exports(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("inbox/**/*.csv")}


def test_a_day_has_the_same_bytes_whichever_range_is_written(tmp_path):
    write_fleet(tmp_path / "all", [SITE])
    write_fleet(tmp_path / "one", [SITE], date(2024, 10, 27), date(2024, 10, 28))
    one, whole = exports(tmp_path / "one"), exports(tmp_path / "all")
    assert len(whole) == 6 and one == {name: data for name, data in whole.items() if "10-27" in name}
    assert one["inbox/scada/sim/2024-10-27.csv"].count(b"\n") == 1 + 2 * 25 * 6
    header = b"timestamp,turbine_id,ice_signal,ice_alarm,heating_on,heating_power_kw\n"
    assert one["inbox/ice_sensor/sim/2024-10-27.csv"].startswith(header)


@pytest.mark.parametrize("period_minutes", [1, 5, 10])
def test_the_exports_load_as_they_were_simulated(tmp_path, period_minutes):
    scenario = replace(SITE, period_minutes=period_minutes, with_signals=EXTRA_SIGNALS)
    write_fleet(tmp_path, [scenario])
    with writing(tmp_path) as warehouse:
        store = warehouse.site("sim")
        run_inline(INGEST, store, load_fleet(tmp_path))
    assert refused_files(store) == [] and input_warnings(store) == []
    simulated = simulate(scenario).scada
    assert store.read(SCADA, columns=simulated.columns).sort("time_utc", "turbine_id").equals(simulated)


def test_edited_settings_are_kept_and_another_fleet_is_left_alone(tmp_path):
    settings = tmp_path / "fleet.toml"
    write_fleet(tmp_path, [SITE], end=date(2024, 10, 27))
    settings.write_text(settings.read_text() + "[analysis]\ncycle_days = 7\n")
    write_fleet(tmp_path, [SITE])
    assert load_fleet(tmp_path).analysis.cycle_days == 7
    before = exports(tmp_path)
    with pytest.raises(RimewatchError, match="another fleet"):
        write_fleet(tmp_path, [replace(SITE, seed=1)])
    assert exports(tmp_path) == before


def test_the_demo_has_every_cause_and_ends_in_ice(tmp_path):
    write_demo_fleet(tmp_path)
    fleet = load_fleet(tmp_path)
    assert len(fleet.sites) == 2 and all(site.price_per_mwh for site in fleet.sites)
    assert not any(path.name == "truth.csv" for s in fleet.sources for path in tmp_path.glob(s.files))
    truth = pl.read_csv(tmp_path / "truth.csv", try_parse_dates=True)
    assert truth.columns == ["turbine_id", "cause", "kind", "start_utc", "end_utc", "loss_kwh"]
    large = truth.filter(pl.col("loss_kwh") > 2000)
    assert set(large["cause"]) == set(CAUSES)
    fell = DEMO_SCENARIOS[0]
    assert large.filter(cause="icing", end_utc=day_start_utc(fell.end, fell.timezone)).height >= 2
