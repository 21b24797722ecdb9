"""The simulator's physics, its noise and its truth."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from rimewatch.fleet.signals import CAUSES, SIGNALS
from rimewatch.simulation.scenario import (
    EXTRA_SIGNALS,
    ICE_LEVELS_KG_M,
    WIND_LEVELS_MS,
    Planted,
    Scenario,
)
from rimewatch.simulation.site import simulate

START = datetime(2024, 9, 1, tzinfo=UTC)
HEALTHY = Scenario(turbines=2, days=3, natural_ice=False, stops_per_turbine_year=0, curtailments_per_year=0)
WINTER = Scenario(start=date(2024, 11, 1), days=90, with_signals=EXTRA_SIGNALS)
LOSSES = [f"{cause}_loss_kwh" for cause in CAUSES]


def rows_of(site):
    return site.scada.hstack(site.truth[:, 2:]).hstack(site.ice_sensor[:, 2:])


def with_planted(*planted, wind_ms=8.0, **changes):
    return simulate(replace(HEALTHY, planted=(Planted("wind", START, 72, wind_ms), *planted), **changes))


@pytest.fixture(scope="module")
def winter():
    return simulate(WINTER)


@pytest.fixture(scope="module")
def mild_year():
    return rows_of(simulate(replace(HEALTHY, days=365, mean_temperature_c=14)))


def test_scatter_is_like_a_real_farms(mild_year):
    """La Haute Borne has 1.6-2.2 % of rated, a lag-one correlation near 0.7, and seasons of 0.92 to 1.10."""
    rows = mild_year.filter(pl.col("power_kw") > 20, pl.col("temperature_c") > 3, turbine_id="sim-01")
    rows = rows.with_columns(v=pl.col("wind_speed_ms") * (288.15 / (273.15 + pl.col("temperature_c"))).cbrt())
    bins = rows.group_by(bin=(2 * pl.col("v")).round()).agg(pl.median("v", "power_kw")).sort("v")
    rows = rows.with_columns(curve_kw=np.interp(rows["v"], bins["v"], bins["power_kw"]))
    residual = (rows["power_kw"] - rows["curve_kw"]).to_numpy()
    assert 0.016 < np.abs(residual).mean() / 2050 < 0.022
    assert 0.62 < np.corrcoef(residual[1:], residual[:-1])[0, 1] < 0.78
    months = rows.filter(pl.col("v").is_between(5, 10)).group_by(pl.col("time_utc").dt.month())
    ratio = dict(months.agg(pl.sum("power_kw") / pl.sum("curve_kw")).rows())
    assert 0.90 < ratio[7] < 0.96 and 1.04 < ratio[1] < 1.12


def test_neighbours_share_the_wind_except_in_each_others_wake(mild_year):
    west, east = (mild_year.filter(turbine_id=name) for name in ("sim-01", "sim-02"))
    assert np.corrcoef(west["wind_speed_ms"], east["wind_speed_ms"])[0, 1] > 0.95

    def ratio(direction_deg):
        chosen = ((west["wind_direction_deg"] - direction_deg).abs() < 4) & west["wind_speed_ms"].is_between(
            4, 9
        )
        return (east["wind_speed_ms"] / west["wind_speed_ms"]).filter(chosen).mean()

    assert ratio(261) < 0.93 * ratio(180) and ratio(81) > 1.07 * ratio(180)


def test_thermometers_read_warm_and_calm_costs_power(mild_year):
    assert 0.5 < (mild_year["temperature_c"] - mild_year["true_temperature_c"]).mean() < 2.5
    assert mild_year.filter(pl.col("true_wind_speed_ms") < 2)["power_kw"].max() < 0


def test_a_healthy_site_has_no_loss(mild_year):
    assert mild_year["cause"].is_null().all() and not mild_year.select(LOSSES).to_numpy().any()


def test_torque_times_speed_is_power_plus_losses(winter):
    rows = winter.scada.filter(pl.col("power_kw") > 100)
    efficiency = rows["power_kw"] / (rows["torque_nm"] * rows["generator_speed_rpm"] * np.pi / 30 / 1000)
    assert efficiency.is_between(0.92, 1).all()


def test_every_signal_is_within_its_range(winter):
    for name in set(WINTER.signals) - {"status"}:
        assert winter.scada[name].is_between(*SIGNALS[name].limits(2050)).all(), name


def test_the_truth_accounts_for_all_missing_power(winter):
    rows = rows_of(winter)
    unexplained_kw = rows["healthy_power_kw"] - rows["power_kw"] - 6 * rows.select(LOSSES).sum_horizontal()
    assert unexplained_kw.abs().max() < 25 and abs(unexplained_kw.mean()) < 0.1
    for cause in ("icing", "downtime", "curtailment"):
        episodes = winter.episodes.filter(cause=cause)
        assert episodes["loss_kwh"].sum() == pytest.approx(rows[f"{cause}_loss_kwh"].sum(), abs=5)
        assert episodes["loss_kwh"].sum() > 0


def test_icing_loss_is_what_the_same_winter_without_ice_gains(winter):
    gain_kwh = (simulate(replace(WINTER, natural_ice=False)).scada["power_kw"] - winter.scada["power_kw"]) / 6
    assert (gain_kwh - winter.truth["icing_loss_kwh"]).abs().max() < 4


def test_ice_grows_only_in_freezing_cloud_and_takes_several_forms(winter):
    grown = winter.truth.filter(pl.col("ice_kg_m").diff().over("turbine_id") > 0)
    assert grown["true_temperature_c"].max() < 0 and grown["cloud_water_g_m3"].min() > 0
    kinds = set(winter.episodes.filter(cause="icing")["kind"])
    assert kinds >= {"running", "running then stopped", "running + anemometer low"}


def test_blade_heating_saves_energy_and_draws_power(winter):
    heated = rows_of(simulate(replace(WINTER, blade_heating=True)))
    assert heated["icing_loss_kwh"].sum() < 0.7 * winter.truth["icing_loss_kwh"].sum()
    assert heated["heating_on"].any() and ((heated["heating_power_kw"] > 0) == heated["heating_on"]).all()
    assert not winter.ice_sensor["heating_on"].any()


def test_the_probe_saw_tooths_while_ice_grows():
    site = with_planted(Planted("temperature", START, 72, -5), Planted("cloud", START, 12, 0.2))
    probe = site.ice_sensor.filter(turbine_id="sim-01")
    resets = probe.filter(pl.col("ice_signal").diff() > 30)
    assert resets.height >= 5 and resets["ice_alarm"].all()
    assert not probe["ice_alarm"][0] and not probe["ice_alarm"][14 * 6 :].any()


@pytest.mark.parametrize("wind_ms", WIND_LEVELS_MS.values())
def test_more_ice_gives_less_power_and_no_faster_rotor(wind_ms):
    sites = [
        with_planted(Planted("ice", START, 72, kg), wind_ms=wind_ms) for kg in (0, *ICE_LEVELS_KG_M.values())
    ]
    for name in ("power_kw", "rotor_speed_rpm"):
        assert (np.diff([site.scada[name].mean() for site in sites]) < 0).all()
    assert sites[0].truth["true_wind_speed_ms"].mean() == pytest.approx(wind_ms, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "size", "cause", "status"),
    [
        ("ice", 2, "icing", "running"),
        ("stop", 0, "downtime", "fault"),
        ("curtailment", 0.2, "curtailment", "curtailment"),
        ("drift", 0.1, "underperformance", "running"),
        ("pitch_offset", 3, "underperformance", "running"),
        ("yaw_misalignment", 15, "underperformance", "running"),
        ("derating", 0.3, "underperformance", "running"),
        ("anemometer_low", 0.3, "none", "running"),
        ("anemometer_drift", 0.1, "none", "running"),
    ],
)
def test_a_fault_changes_only_its_own_rows_and_costs_what_the_truth_says(kind, size, cause, status):
    begin, end = START + timedelta(days=1), START + timedelta(days=2)
    clean = with_planted(with_signals=EXTRA_SIGNALS).scada
    site = with_planted(Planted(kind, begin, 24, size, turbines=(1,)), with_signals=EXTRA_SIGNALS)
    inside = (pl.col("turbine_id") == "sim-02") & pl.col("time_utc").is_between(begin, end, closed="left")
    assert site.scada.filter(~inside).equals(clean.filter(~inside))
    assert not site.scada.equals(clean)
    assert set(site.scada.filter(inside)["status"]) == {status}
    [(turbine_id, found, _, *span, loss_kwh)] = site.episodes.rows()
    assert (turbine_id, found, span) == ("sim-02", cause, [begin, end])
    assert loss_kwh == pytest.approx((clean["power_kw"] - site.scada["power_kw"]).sum() / 6, rel=0.002)
    assert (loss_kwh > 0) == (cause != "none")


def test_a_longer_run_or_fewer_signals_change_nothing_else(winter):
    shorter = simulate(replace(WINTER, days=50, without_signals=("rotor_speed_rpm",)))
    assert shorter.truth["ice_kg_m"].max() > 1
    assert rows_of(shorter).equals(rows_of(winter).head(shorter.scada.height).drop("rotor_speed_rpm"))


def test_seeds_and_sites_differ():
    variants = (HEALTHY, replace(HEALTHY, seed=1), replace(HEALTHY, site_id="other"))
    assert len({simulate(scenario).scada["wind_speed_ms"].sum() for scenario in variants}) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: Scenario(without_signals=("rotor_speed",)),
        lambda: Scenario(period_minutes=7),
        lambda: Scenario(planted=(Planted("stop", START, 1, turbines=(4,)),)),
        lambda: Planted("hail", START, 1),
        lambda: Planted("stop", datetime(2024, 9, 1), 1),
        lambda: Planted("wind", START, 1, 8, turbines=(0,)),
    ],
)
def test_a_mistaken_scenario_is_refused(make):
    with pytest.raises(ValueError):
        make()
