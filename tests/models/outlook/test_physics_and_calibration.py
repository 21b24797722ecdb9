from datetime import date

import numpy as np
import polars as pl
import pytest

from rimewatch.fleet.signals import WEATHER_SIGNALS
from rimewatch.models.conditions.rotor_weather import HubAir, Rotor, dew_point_c, hub_air
from rimewatch.models.outlook import accretion, scoring
from rimewatch.models.outlook.calibration import Calibration


@pytest.mark.parametrize(
    ("speed_ms", "diameter_m", "share"), [(10, 0.03, 0.131), (60, 0.1, 0.174), (3, 0.03, 0)]
)
def test_collision_efficiency_follows_finstad(speed_ms, diameter_m, share):
    assert accretion.collision_efficiency(15e-6, speed_ms, diameter_m, 1.3, 1.7e-5) == pytest.approx(
        share, abs=1e-3
    )


def test_droplets_and_dew_have_their_published_values():
    assert accretion.droplet_diameter_m(0.25) == pytest.approx(18.9e-6, rel=0.005)
    assert dew_point_c(20, 50) == pytest.approx(9.3, abs=0.1)


def test_ice_grows_only_in_freezing_cloud_and_goes_in_thaw_or_dry_air():
    air_c, dew_c, above_base_m = np.array(
        [[-6, -6, 200], [-0.2, 0, 200], [2, 2, 200], [-6, -12, -600], [-25, -25, 200]]
    ).T
    air = HubAir(air_c, dew_c, above_base_m, np.full(5, 10.0), np.full(5, 970.0))
    growth, removal = accretion.ice_rates_kg_m_h(air, 45)
    assert (growth > 0).tolist() == [True, False, False, False, False]
    assert (removal > 0).tolist() == [False, False, True, True, False]
    # Dry rime keeps all that hits: 0.16 g/m³ at 60 m/s on 0.1 m, of which about a fifth hits.
    assert growth[0] == pytest.approx(0.2 * 0.16e-3 * 60.3 * 0.1 * 3600, rel=0.1)


def test_a_hill_that_the_model_lacks_lifts_the_rotor_into_its_cloud():
    weather = dict.fromkeys(WEATHER_SIGNALS, np.full(2, np.nan))
    weather |= {"temperature_c": np.ones(2), "dew_point_c": -np.ones(2), "ground_m": np.array([500, 200])}
    air = hub_air(weather, Rotor(500, 100, 50))
    assert air.above_base_m.tolist() == [-150, 150] and air.temperature_c == pytest.approx([0.35, -1.6])


def test_calibration_starts_from_the_physics_and_learns_that_it_cries_wolf():
    assert Calibration.fitted(*np.zeros((4, 0))).applied(0.8, 2, 0)[0] == pytest.approx(0.8)
    random = np.random.default_rng(1)
    observed_h = (random.random(600) < 0.3) * random.normal(2, 0.2, 600) ** 3
    learnt = Calibration.fitted(np.full(600, 0.8), np.full(600, 2.0), np.zeros(600), observed_h)
    probability, range_h = learnt.applied(0.8, 2, 0)
    assert probability == pytest.approx(0.3, abs=0.04)
    assert range_h == pytest.approx(np.quantile(observed_h, [0.05, 0.5, 0.95]), rel=0.05)


def test_climatology_uses_the_same_season_of_earlier_days_alone():
    days = np.arange(date(2023, 1, 1).toordinal(), date(2024, 3, 1).toordinal())
    today = date(2024, 1, 10)
    loss_kwh = np.where(days >= today.toordinal(), 9e9, (days < date(2023, 6, 1).toordinal()) * 100.0)
    found = scoring.climatology(days, loss_kwh, today, 2, 150)
    assert found["climatology_high_kwh"] == 200 and found["climatology_probability"] == pytest.approx(
        54 / 98, abs=0.01
    )


def test_scores_equal_a_worked_example_and_admit_defeat():
    said = {"probability": 0.5, "low_kwh": 0.0, "median_kwh": 100.0, "high_kwh": 300.0}
    rows = pl.DataFrame({"observed_kwh": [0.0, 200] * 20, "persistence_kwh": [0.0, 200] * 20}).with_columns(
        **said,
        **{f"climatology_{name}": 0.0 for name in said},
        horizon_h=24,
        least_loss_kwh=50,
        is_scored=True,
    )
    [found] = scoring.scores(rows).to_dicts()
    assert (found["brier"], found["climatology_brier"], found["pinball_kwh"]) == (
        0.25,
        0.5,
        round(130 / 6, 1),
    )
    assert (found["beats_persistence"], found["beats_climatology"]) == (False, True)
    assert scoring.scores(rows.head(29))["beats_climatology"].item() is None
