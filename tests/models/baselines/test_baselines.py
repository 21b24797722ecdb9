"""The cycle, and what happens when there is too little to train on."""

import polars as pl
import pytest

from rimewatch.simulation.scenario import Planted
from tests.models.sites import Site, at, frost, quiet

ICED_CYCLE = (*frost(20), Planted("ice", at(20, 12), 30, 6.0, turbines=(0,)))


def baseline(site, day, turbine_id="sim-01"):
    return site.baselines.filter(turbine_id=turbine_id, valid_from_utc=at(day)).row(0, named=True)


def test_each_cycle_is_trained_on_the_one_before_and_the_first_is_assessed_later(tmp_path):
    site = Site(tmp_path, quiet())
    assert [baseline(site, day)["decision"] for day in (0, 15, 30)] == ["held", "rebuilt", "rebuilt"]
    latest = baseline(site, 30)
    assert (latest["trained_from_utc"], latest["trained_to_utc"]) == (at(15), at(30))
    assert 1000 < latest["training_rows"] <= 15 * 144
    assert 0 < latest["expected_mae_kw"] < 60 and 0 < latest["power_mae_kw"] < 60
    assert 0 < latest["rotor_speed_mae_rpm"] < 0.5
    first_days = site.turbine_days.filter(pl.col("day") < at(15).date())
    assert (first_days["icing_loss_kwh"] == 0).all() and (first_days["priced_coverage"] == 1).all()


def test_until_there_is_a_model_nothing_is_priced(tmp_path):
    site = Site(tmp_path, quiet(days=15, turbines=1))
    assert (
        site.turbine_days["icing_loss_kwh"].is_null().all() and (site.turbine_days["produced_kwh"] != 0).all()
    )
    assert set(site.intervals["expected_source"]) == {"no_baseline"}


def test_ice_holds_the_model_of_that_turbine_alone(tmp_path):
    site = Site(tmp_path, quiet(*ICED_CYCLE))
    held = baseline(site, 30)
    assert (held["decision"], held["trained_to_utc"]) == ("held", at(15))
    assert baseline(site, 30, "sim-02")["decision"] == "rebuilt"


def test_retraining_leaves_the_iced_rows_out(tmp_path):
    site = Site(tmp_path, quiet(*ICED_CYCLE), analysis={"after_icing": "retrain"})
    retrained = baseline(site, 30)
    assert retrained["decision"] == "rebuilt" and "ice-free rows" in retrained["reason"]
    assert retrained["training_rows"] < baseline(site, 30, "sim-02")["training_rows"] - 150


def test_a_held_model_follows_the_seasons_level(tmp_path):
    def season(scada):
        gain = ((pl.col("time_utc") - at(24)).dt.total_hours() / (24 * 10)).clip(0, 1)
        return scada.with_columns(pl.col("wind_speed_ms") * (1 - 0.03 * gain))

    site = Site(tmp_path, quiet(*ICED_CYCLE, days=45, noise=0.5), season)
    late = site.intervals.filter(pl.col("time_utc") > at(40), pl.col("power_kw") < 1500, turbine_id="sim-01")
    assert baseline(site, 30)["decision"] == "held"
    assert late["expected_kwh"].sum() / late["produced_kwh"].sum() == pytest.approx(1, abs=0.03)


def test_a_calm_cycle_keeps_the_last_model(tmp_path):
    site = Site(tmp_path, quiet(Planted("wind", at(14, 20), 15.5 * 24, 3.2), turbines=1))
    held = baseline(site, 30)
    assert held["decision"] == "held" and held["reason"].startswith(("Too calm", "Too few"))
    assert held["trained_to_utc"] == at(15)


def test_light_winds_give_a_curve_that_still_prices_a_stop_in_strong_wind(tmp_path):
    light, strong = Planted("wind", at(0), 15 * 24, 5.5), Planted("wind", at(16), 48, 15)
    site = Site(tmp_path, quiet(light, strong, Planted("stop", at(16, 12), 10), turbines=1, days=19))
    assert "generic" in baseline(site, 15)["reason"]
    event = site.only_event()
    assert event["loss_low_kwh"] < site.true_kwh("downtime") < event["loss_high_kwh"]
    seen, unseen = (site.intervals.filter(pl.col("wind_speed_ms").is_between(v, v + 1)) for v in (6, 15))
    assert unseen["expected_std_kw"].mean() > 3 * seen["expected_std_kw"].mean()


def test_a_start_in_midwinter_does_not_learn_the_ice(tmp_path):
    cold = Planted("temperature", at(0), 20 * 24, -8), Planted("wind", at(0), 20 * 24, 7.5)
    ice = Planted("ice", at(3), 4 * 24, 6.0), Planted("ice", at(17), 24, 6.0)
    site = Site(tmp_path, quiet(*cold, *ice, turbines=1, days=20))
    assert "Little mild weather" in baseline(site, 15)["reason"]
    assert site.events["loss_kwh"].to_list() == pytest.approx(
        site.simulated.episodes["loss_kwh"].to_list(), rel=0.2
    )


def test_a_turbine_that_joins_later_borrows_a_sisters_curve(tmp_path):
    def late(scada):
        return scada.filter((pl.col("turbine_id") != "sim-01") | (pl.col("time_utc") >= at(22)))

    site = Site(tmp_path, quiet(*frost(24), Planted("stop", at(24, 12), 10, turbines=(0,))), late)
    assert "uses the curve of sim-0" in baseline(site, 15)["reason"]
    assert baseline(site, 30)["reason"].startswith("First model")
    assert site.turbine_days.filter(turbine_id="sim-01")["day"].min() == at(22).date()
    assert site.only_event()["loss_kwh"] == pytest.approx(site.true_kwh("downtime"), rel=0.2)


def test_without_rotor_speed_the_sprt_tests_power_alone(tmp_path):
    site = Site(tmp_path, quiet(*ICED_CYCLE, without_signals=("rotor_speed_rpm",), days=24))
    assert "No rotor or generator speed" in baseline(site, 15)["reason"]
    assert "sprt" in site.only_event()["detectors"]


@pytest.mark.parametrize("signal", ["power_kw", "wind_speed_ms"])
def test_a_site_without_a_needed_signal_says_so_and_reports_no_zero_loss(tmp_path, signal):
    site = Site(tmp_path, quiet(days=18), lambda scada: scada.drop(signal))
    assert baseline(site, 15)["reason"].startswith("Too few rows")
    assert site.turbine_days["downtime_loss_kwh"].is_null().all()


def test_without_any_temperature_icing_is_unknown_and_not_zero(tmp_path):
    site = Site(tmp_path, quiet(*ICED_CYCLE, days=24), lambda scada: scada.drop("temperature_c"))
    assert site.turbine_days["icing_loss_kwh"].is_null().all()
    assert site.turbine_days["downtime_loss_kwh"].is_not_null().any()


def test_grid_search_changes_the_trees_and_not_the_expected_power(tmp_path):
    scenario = quiet(turbines=1, days=16, without_signals=("rotor_speed_rpm",))
    plain, searched = (Site(tmp_path, scenario, analysis={"grid_search": on}) for on in (False, True))
    assert baseline(searched, 15)["power_mae_kw"] != baseline(plain, 15)["power_mae_kw"]
    assert baseline(searched, 15)["power_mae_kw"] < 1.2 * baseline(plain, 15)["power_mae_kw"]
    assert searched.intervals["expected_power_kw"].equals(plain.intervals["expected_power_kw"])
