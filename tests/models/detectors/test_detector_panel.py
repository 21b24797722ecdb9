"""The detectors together, on a turbine whose power is a known function of wind."""

from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pytest

from rimewatch.fleet.config import parse_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.detectors import DetectorName, DetectorSettings
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.detectors.interface import Cycle, Verdict
from rimewatch.models.detectors.panel import TABLES, Panel, all_detectors
from rimewatch.models.packing import pack, unpack
from rimewatch.models.rows import Rows
from rimewatch.warehouse.tables.scores import STATISTICS

TURBINE = Turbine(id="T1", site="fell", rated_power_kw=2000)
CHARTS = ("cusum", "mcusum", "mewma", "pca", "knn")
BY_BINS = ("threshold_curve", "power_ratio", "lookup", *CHARTS)
LINE = ((3, 0), (13, 2000))


def cycle_of(
    hours, seed=1, minutes=10, iced=(0, 0), loss=0.4, air_c=-5, noise=1, winds_ms=(6, 10), **signals
):
    rng, length = np.random.default_rng(seed), hours * 60 // minutes
    hour, wind_ms = np.arange(length) * minutes / 60, rng.uniform(*winds_ms, length)
    kept = 1 - loss * ((hour >= iced[0]) & (hour < iced[1]))
    columns = {
        "wind_speed_ms": wind_ms,
        "normalised_wind_ms": wind_ms,
        "wind_factor": 1,
        "expected_power_kw": 200 * (wind_ms - 3),
        "power_kw": 200 * (wind_ms - 3) * kept + noise * rng.normal(0, 30, length),
        "rotor_speed_rpm": 1.5 * wind_ms * np.cbrt(kept) + noise * rng.normal(0, 0.15, length),
        "site_direction_deg": rng.uniform(0, 360, length),
        "air_c": air_c,
        **signals,
    }
    columns = {name: np.full(length, values, float) for name, values in columns.items() if values is not None}
    rows = Rows(0, length, minutes * 60, columns)
    return Cycle(TURBINE, rows, np.ones(length, bool), rows["air_c"] < 2, None)


def part_of(cycle, part):
    signals = {name: values[part] for name, values in cycle.rows.signals.items()}
    rows = replace(cycle.rows, length=len(cycle.free[part]), signals=signals)
    return replace(cycle, rows=rows, free=cycle.free[part], cold=cycle.cold[part])


def panel_of(*names, **settings):
    return Panel(DetectorSettings(enabled=("deficit", *names), **settings))


def trained(panel, state=None, rebuilt=True, changed=False, **signals):
    state = {} if state is None else state
    cycle = cycle_of(**{"hours": 360, "seed": 0, "air_c": 8, "winds_ms": (5, 11), **signals})
    panel.train(state, cycle, cycle.free, rebuilt, changed)
    return state


@cache
def whole_panel(minutes=10):
    panel = panel_of(*BY_BINS, "sprt_published" if minutes == 10 else "sprt")
    return panel, pack(trained(panel, minutes=minutes, ice_alarm=0))


def test_settings_registry_and_columns_name_the_same_detectors():
    names = [name for name in get_args(DetectorName) if name != "deficit"]
    assert names == list(all_detectors(DetectorSettings())) == list(STATISTICS)


@pytest.mark.parametrize("minutes", [1, 5, 10])
def test_each_finds_ice_within_hours_and_recovers_at_any_period(minutes):
    panel, state = whole_panel(minutes)
    verdicts = panel.score(unpack(state), cycle_of(60, minutes=minutes, iced=(20, 30)))
    assert set(BY_BINS) <= set(verdicts)
    for name, verdict in verdicts.items():
        by_hour = verdict.alarm.reshape(60, -1).mean(axis=1)
        assert by_hour[23:30].min() == 1, name
        assert by_hour[:20].mean() < 0.05 and by_hour[42:].mean() < 0.05, name


def test_none_alarms_in_mild_air():
    panel, state = whole_panel()
    for name, verdict in panel.score(unpack(state), cycle_of(30, iced=(5, 30), air_c=6)).items():
        assert not verdict.alarm.any(), name


@pytest.mark.parametrize("cut", [1, 62, 75, 100, 130, 239])
def test_no_row_depends_on_a_later_one_and_a_new_cycle_goes_on_where_the_last_ended(cut):
    panel, packed = whole_panel()
    cycle = cycle_of(40, iced=(10, 25), ice_alarm=np.arange(240) // 10 == 6)
    cycle.free[70:78] = cycle.free[90:125] = False
    whole, state = panel.score(unpack(packed), cycle), unpack(packed)
    early = panel.score(state, part_of(cycle, slice(cut)))
    late = panel.score(unpack(pack(state)), part_of(cycle, slice(cut, None)))
    for name, verdict in whole.items():
        joined = np.append(early[name].statistic, late[name].statistic)
        assert joined == pytest.approx(verdict.statistic, nan_ok=True, abs=1e-6), name


def test_a_fault_pauses_every_detector_and_leaves_no_trace():
    panel, state = whole_panel()
    faulty, healthy = cycle_of(30, iced=(10, 12), loss=0.9), cycle_of(30)
    faulty.free[60:72] = healthy.free[60:72] = False
    expected = panel.score(unpack(state), healthy)
    for name, verdict in panel.score(unpack(state), faulty).items():
        assert np.isnan(verdict.statistic[60:72]).all(), name
        assert verdict.statistic == pytest.approx(expected[name].statistic, nan_ok=True), name


def test_a_cycle_with_nothing_to_judge_is_all_pause():
    panel, state = whole_panel()
    for name, verdict in panel.score(
        unpack(state), cycle_of(2, wind_speed_ms=None, normalised_wind_ms=None)
    ).items():
        assert np.isnan(verdict.statistic).all() and not verdict.alarm.any(), name


@pytest.mark.parametrize("sign_filter", [True, False])
def test_the_sign_filter_silences_a_surplus(sign_filter):
    panel = panel_of(*CHARTS, sign_filter=sign_filter)
    for name, verdict in panel.score(trained(panel), cycle_of(12, iced=(0, 12), loss=-0.4)).items():
        assert verdict.alarm[-1] != sign_filter, name


@pytest.mark.parametrize("use", [True, False])
@pytest.mark.parametrize(
    ("signal", "clean", "iced"),
    [("ice_alarm", 0, 1), ("ice_mass_kg", 0, 0.4), ("ice_signal", 100, np.tile([100, 85, 70, 55], 18))],
)
def test_an_ice_sensor_is_one_more_input_and_its_saw_tooth_does_not_matter(use, signal, clean, iced):
    panel = panel_of(*CHARTS, use_ice_sensor=use)
    state = trained(panel, **{signal: clean})
    for name, verdict in panel.score(state, cycle_of(12, noise=0.5, **{signal: iced})).items():
        assert set(verdict.alarm[36:]) == {use}, name


def test_the_ratio_is_one_of_energy_and_the_threshold_needs_an_unbroken_run():
    panel = panel_of("power_ratio", "threshold_curve", power_ratio={"window_h": 1 / 3})
    wind_ms = np.tile([5.0, 5, 8, 8, 11, 11], 360)
    steady = {"wind_speed_ms": wind_ms, "normalised_wind_ms": wind_ms}
    state = trained(panel, **steady, power_kw=200 * (wind_ms - 3) + np.tile([-10, 10], 1080))
    wind_ms, low_kw = np.tile([6.0, 10], 15), np.tile([300.0, 1379], 15)
    low_kw[13] = 1381  # The curve is at 1400 - 2 * 10.
    verdicts = panel.score(
        state, cycle_of(5, wind_speed_ms=wind_ms, normalised_wind_ms=wind_ms, power_kw=low_kw)
    )
    assert verdicts["power_ratio"].statistic[1] == pytest.approx(1 - (300 + 1379) / (600 + 1400))
    assert np.flatnonzero(verdicts["threshold_curve"].alarm).tolist() == [11, 12, 25, 26, 27, 28, 29]


def test_the_ratio_leaves_out_blocked_sectors_and_a_slow_generator():
    filters = {"blocked_sectors_deg": {"fell": [[348, 183]]}, "least_generator_speed_rpm": 1000}
    panel = panel_of("power_ratio", power_ratio={**filters, "window_h": 1 / 6})
    state = trained(panel)
    cycle = cycle_of(
        1, site_direction_deg=[350, 10, 183, 200, 200, 340], generator_speed_rpm=[1200] * 4 + [999, 1000]
    )
    assert np.flatnonzero(~np.isnan(panel.score(state, cycle)["power_ratio"].statistic)).tolist() == [3, 5]
    panel.score(state, cycle_of(1))
    assert state["notes"] == "power_ratio: no generator speed to filter by"


def test_the_ratio_can_go_by_a_lidar_and_says_when_there_is_none():
    panel = panel_of("power_ratio", power_ratio={"wind": "met"})
    state = trained(panel, met_wind_speed_ms=cycle_of(360, seed=0, winds_ms=(5, 11)).rows["wind_speed_ms"])
    true_ms = cycle_of(6).rows["wind_speed_ms"]
    slowed = cycle_of(6, iced=(0, 6), normalised_wind_ms=0.7 * true_ms, met_wind_speed_ms=true_ms)
    assert panel.score(state, slowed)["power_ratio"].statistic[-1] == pytest.approx(0.4, abs=0.03)
    assert panel.score(state, cycle_of(6)) == {}
    assert state["notes"] == "power_ratio: stands aside, no wind from a mast or lidar"


def test_the_published_sprt_is_silent_above_freezing_or_with_the_nacelle_askew():
    panel, yaw_deg = panel_of("sprt_published"), np.random.default_rng(5).normal(0, 3, 720)
    packed = pack(trained(panel, hours=120, yaw_error_deg=yaw_deg))
    for air_c, yaw_deg, expected in ((-0.5, 8, True), (0.5, 8, False), (-0.5, 10, False)):
        state, cycle = unpack(packed), cycle_of(4, iced=(0, 4), air_c=air_c, yaw_error_deg=yaw_deg)
        assert panel.score(state, cycle)["sprt_published"].alarm[-1] == expected
    assert "power_kw MAPE" in state["notes"] and "Shapiro-Wilk" in state["notes"]


@pytest.mark.parametrize("place", ["fell", "T1"])
def test_a_manufacturers_curve_serves_before_any_baseline(place):
    panel, state = panel_of("lookup", "mewma", lookup={"seed_curves": {place: LINE}}), {}
    cycle = cycle_of(20, iced=(10, 20), expected_power_kw=None)
    verdicts = panel.score(state, replace(cycle, free=np.zeros(120, bool)))
    assert not verdicts["lookup"].alarm[:60].any() and verdicts["lookup"].alarm[80:].all()
    assert "manufacturer's curve" in state["notes"] and "mewma: stands aside" in state["notes"]


def test_a_sister_lends_her_models_and_then_seeds_the_bins_that_stay_thin():
    panel, state = panel_of("lookup", "mewma"), {}
    panel.lend(state, trained(panel), "T2")
    assert panel.score(state, cycle_of(12, iced=(0, 12)))["mewma"].alarm[-1]
    assert "lent by T2" in state["notes"]
    trained(panel, state, winds_ms=(5, 7.5), iced=(0, 360), loss=0.3)
    own = panel.score(unpack(pack(state)), cycle_of(12, winds_ms=(6, 7), iced=(0, 12), loss=0.3))
    seeded = panel.score(state, cycle_of(12, winds_ms=(9, 10), iced=(0, 12), loss=0.3))
    assert not own["lookup"].alarm[-1] and seeded["lookup"].alarm[-1]
    assert state["notes"] is None


def test_nothing_is_learnt_from_a_held_cycle_or_from_rows_that_are_not_clean():
    panel, packed = whole_panel()
    assert pack(trained(panel, unpack(packed), rebuilt=False, iced=(0, 360))) == packed
    states = []
    for loss in (0, 0.5):
        cycle, state = cycle_of(100, air_c=8, iced=(40, 60), loss=loss), unpack(packed)
        panel.train(state, cycle, np.arange(600) // 120 != 2, True, False)
        states.append(pack(state))
    assert states[0] == states[1] != packed


def test_tables_learn_from_frost_only_until_they_have_seen_mild_weather():
    def rows_in_bins(state):
        return state["models"][TABLES].bins["power_kw"].seen.sum()

    panel, bold = panel_of("lookup"), panel_of("lookup", lookup={"train_in_frost": True})
    assert rows_in_bins(trained(panel, air_c=-5)) == (one_cycle := rows_in_bins(trained(panel))) > 0
    assert rows_in_bins(trained(panel, trained(panel), air_c=-5)) == one_cycle
    assert rows_in_bins(trained(bold, trained(bold), air_c=-5)) == 2 * one_cycle


def test_a_modified_turbine_forgets_its_models():
    panel = panel_of(*BY_BINS)
    assert panel.score(trained(panel, trained(panel), rebuilt=False, changed=True), cycle_of(5)) == {}


def test_a_signal_that_is_lost_or_never_logged_is_named_and_ice_is_still_found():
    panel = panel_of(*CHARTS)
    for state in (trained(panel), trained(panel, rotor_speed_rpm=None)):
        verdicts = panel.score(state, cycle_of(12, iced=(0, 12), rotor_speed_rpm=None))
        assert [verdict.alarm[-1] for verdict in verdicts.values()] == [True] * len(CHARTS)
        assert state["notes"] == "look-up tables: without rotor_speed_rpm"


def test_generator_speed_stands_in_for_rotor_speed_even_between_cycles():
    panel = panel_of(*CHARTS)
    state = trained(panel, ice_alarm=0)
    panel.score(state, cycle_of(5))
    trained(panel, state, rotor_speed_rpm=None, generator_speed_rpm=1500)
    assert state["models"]["pca"].names == ["power_kw", "generator_speed_rpm"]
    assert set(panel.score(state, cycle_of(5, generator_speed_rpm=1500))) == set(CHARTS)


@pytest.mark.parametrize(("needed", "expected"), [(None, [2]), (1, [1, 2]), (3, [])])
def test_the_vote_counts_voters_in_frost(needed, expected):
    panel = panel_of(*CHARTS, voters=("cusum", "mewma", "pca"), votes_needed=needed)
    alarms = {"cusum": [0, 1, 1, 1, 0, 0], "mewma": [0, 0, 1, 1, 0, 0], "knn": [1] * 6}
    verdicts = {name: Verdict(np.zeros(6), 0, np.array(alarm, bool)) for name, alarm in alarms.items()}
    assert np.flatnonzero(panel.vote(verdicts, cycle_of(1, air_c=[0, 0, 0, 9, 0, 0]))).tolist() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('enabled = ["deficit", "ewma"]', "detectors.enabled[2]: expected 'deficit'"),
        ('voters = ["knn"]', "add knn"),
        ('voters = ["deficit"]', "opens events by itself"),
        ('voters = ["cusum", "cusum"]', "each voter once"),
        ('voters = ["cusum"]\nvotes_needed = 2', "at most the number of voters"),
        ('enabled = ["cusum"]', "nothing reports ice"),
        ("lookup.seed_curves.fell = [[5, 100], [4, 50]]", "rising order"),
        ("lookup.seed_curves.fjell = [[4, 50], [5, 100]]", "fjell"),
        ("lookup.most_bin_h = 5", "twice least_bin_h"),
        ("power_ratio.blocked_sectors_deg.fell = [[348, 400]]", "360"),
    ],
)
def test_a_mistake_in_the_settings_is_explained(text, words):
    with pytest.raises(RimewatchError) as raised:
        parse_fleet(f'[[site]]\nid = "fell"\n[detectors]\n{text}\n')
    assert words in str(raised.value)
