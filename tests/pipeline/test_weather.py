from dataclasses import replace
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks import weather
from rimewatch.fleet.config import load_fleet
from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.forecasts import make_forecasts
from rimewatch.simulation.site import simulate
from rimewatch.warehouse.tables.ledger import INTERVALS
from rimewatch.warehouse.tables.outlook import OUTLOOK, OUTLOOK_SCORES
from tests.pipeline import frozen

WINTER = replace(weather.WINTER, turbines=2, start=date(2024, 10, 1), days=135, seed=2)


@pytest.mark.slow
def test_kelmarsh_with_its_reanalysis(shared, tmp_path):
    store, _ = weather.run(weather.kelmarsh(shared, tmp_path))
    *iced, battery_test = weather.stops(store)["cause"]
    assert iced.count("icing") >= 3 and battery_test == "downtime"
    [found] = weather.outages(tmp_path, store).to_dicts()
    assert found["days"] == 30 and found["median_error"] <= 0.15 and found["coverage"] >= 0.8


def test_the_outlook_beats_both_rivals_and_uses_nothing_later(tmp_path):
    middle = date(2025, 1, 2)
    write_fleet(tmp_path, [WINTER], end=middle)
    early = weather.run(tmp_path)[0].read(OUTLOOK)
    write_fleet(tmp_path, [WINTER], start=middle)
    store, _ = weather.run(tmp_path)
    scores, outlooks = store.read(OUTLOOK_SCORES), store.read(OUTLOOK)
    assert scores["horizon_h", "beats_persistence", "beats_climatology"].rows() == [
        (24, True, True),
        (48, True, True),
    ]
    assert_frame_equal(outlooks.head(early.height)["probability",], early["probability",], abs_tol=0.02)
    store.mark_stale(weather.FORESEE.name)
    weather.FORESEE.do(store, load_fleet(tmp_path), lambda _: None)
    assert_frame_equal(store.read(OUTLOOK), outlooks)


def test_weather_stands_in_for_a_thermometer_but_never_with_a_later_forecast(tmp_path):
    forecasts = make_forecasts(frozen.SITE)
    too_late = forecasts.with_columns(pl.col("issued_utc") + timedelta(hours=60), temperature_2m=30.0)
    scada = simulate(frozen.SITE).scada.drop("temperature_c")
    frozen.write_site(tmp_path, {"scada": scada, "weather": pl.concat([forecasts, too_late])})
    store, _ = frozen.run_steps(tmp_path, [weather.ANALYSE])
    found = store.read(INTERVALS, frozen.day(50.5), frozen.day(51))
    assert found["temperature_c"].is_between(-8, -2).all() and found["temperature_c"].null_count() == 0
    assert found.filter(cause="icing")["turbine_id"].n_unique() == 3
