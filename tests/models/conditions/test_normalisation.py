from datetime import UTC, datetime, timedelta

import fastexcel
import numpy as np
import polars as pl
import pytest

from rimewatch.models.conditions import normalisation as norm

START = datetime(2024, 1, 1, tzinfo=UTC)
HEIGHTS_M = [142.5, 137.5, 127.5, 117.5, 107.5, 97.5, 87.5, 77.5, 67.5, 52.5]


def met_rows(speeds_ms, heights_m, availability_pct=None, mast_id="lidar"):
    speeds_ms = np.asarray(speeds_ms, dtype=float)
    times = [START + timedelta(minutes=10 * row) for row in range(len(speeds_ms))]
    available = np.broadcast_to(np.array(availability_pct, dtype=float), speeds_ms.shape)
    return pl.DataFrame(
        {
            "mast_id": mast_id,
            "time_utc": [time for time in times for _ in heights_m],
            "height_m": np.tile(np.array(heights_m, dtype=float), len(times)),
            "wind_speed_ms": speeds_ms.ravel(),
            "availability_pct": pl.Series(available.ravel(), nan_to_null=True),
        }
    )


@pytest.fixture(scope="module")
def workbook(shared):
    """The Power Curve Working Group's worked example: a 90 m rotor at 96 m."""
    book = fastexcel.read_excel(shared / "data/pcwg/Dataset 1 - REWS - 01.xlsx")
    sheet = book.load_sheet("REWS", header_row=1, use_columns="B:K,N,Q").to_polars()
    assert sheet.height == 4167
    return sheet, sheet.select(f"LiDAR - {height}m Wind Speed Mean" for height in HEIGHTS_M).to_numpy()


def test_rotor_equivalent_wind_matches_every_row_of_the_workbook(workbook):
    sheet, speeds_ms = workbook
    ours = norm.rotor_equivalent_wind_ms(speeds_ms, HEIGHTS_M, 96, 90)
    assert np.abs(ours - sheet["LiDAR Equivalent Wind Speed"].to_numpy()).max() < 1e-6


def test_ratio_from_met_rows_matches_the_workbook(workbook):
    sheet, speeds_ms = workbook
    ours = norm.rews_ratio(met_rows(speeds_ms, HEIGHTS_M), 96, 90)
    windy = sheet["LiDAR Equivalent Wind Speed"] / sheet["LiDAR Rotor to Hub Ratio"] >= 2
    expected = sheet["LiDAR Rotor to Hub Ratio"].filter(windy).to_numpy()
    assert ours["met_rews_ratio"].to_numpy() == pytest.approx(expected, abs=1e-9)


def test_strips_of_a_110_m_rotor():
    areas = norm.strip_areas_m2([-27.5, -16.5, -5.5, 5.5, 16.5, 27.5], 110)
    assert areas == pytest.approx([1106.4, 1183.4, 1208.0, 1183.4, 1106.4], abs=0.05)
    assert norm.strip_areas_m2([-99, 0, 99], 110) == pytest.approx([np.pi * 55**2 / 2] * 2)


def test_two_halves_average_by_the_cube():
    assert norm.rotor_equivalent_wind_ms(np.array([[10.0, 6.0]]), [120, 80], 100, 80) ** 3 == pytest.approx(
        608
    )
    with pytest.raises(ValueError, match="within the rotor"):
        norm.rotor_equivalent_wind_ms(np.array([[5.0]]), [10], 100, 80)


def test_a_height_counts_from_60_percent_availability():
    speeds, heights = [[6, 8, 20, 9]] * 3, [70, 100, 115, 130]
    available = [[100, 100, 60, 100], [100, 100, 59, 100], [100, 100, 100, 59]]
    ratios = norm.rews_ratio(met_rows(speeds, heights, available), 100, 100)
    with_all = norm.rotor_equivalent_wind_ms(np.array([6.0, 8, 20, 9]), heights, 100, 100) / 8
    without = norm.rotor_equivalent_wind_ms(np.array([6.0, 8, 9]), [70, 100, 130], 100, 100) / 8
    # With the top height gone, the third time has nothing far enough above the hub.
    assert ratios["met_rews_ratio"].to_list() == pytest.approx([with_all, without])


@pytest.mark.parametrize(
    ("speeds", "heights"), [([6, 7, 8], [60, 80, 100]), ([6, 8], [70, 130]), ([1, 1.5, 3], [70, 100, 130])]
)
def test_no_ratio_from_a_short_mast_two_heights_or_calm(speeds, heights):
    ratios = norm.rews_ratio(met_rows([speeds], heights), 100, 100)
    assert ratios.is_empty() and ratios.columns == ["time_utc", "met_rews_ratio"]


def test_masts_are_averaged():
    even, sheared = (met_rows([v], [70, 100, 130], mast_id=str(v)) for v in ([8, 8, 8], [4, 8, 12]))
    [alone] = norm.rews_ratio(sheared, 100, 100)["met_rews_ratio"]
    [both] = norm.rews_ratio(pl.concat([even, sheared]), 100, 100)["met_rews_ratio"]
    assert alone > 1.1 and both == pytest.approx((1 + alone) / 2)


def test_density_follows_the_standard_atmosphere():
    """ISO 2533 gives 898.75 hPa, 8.5 °C and 1.1116 kg/m³ at 1000 m."""
    place = {"elevation_m": 800, "hub_height_m": 200}
    assert norm.standard_pressure_hpa(1000) == pytest.approx(898.75, abs=0.01)
    assert norm.hub_density_kg_m3(np.array([8.5]), **place) == pytest.approx(1.1116, abs=1e-4)
    from_ground = norm.hub_density_kg_m3(
        np.array([9.8]), np.array([920.76]), thermometer_height_m=0, barometer_height_m=0, **place
    )
    assert from_ground == pytest.approx(1.1116, abs=1e-4)


def test_missing_pressure_falls_back_by_row_and_impossible_temperature_gives_nan():
    density = norm.hub_density_kg_m3(
        np.array([15, 15, -273.2]), np.array([506.625, np.nan, 1000]), elevation_m=0, hub_height_m=0
    )
    assert density == pytest.approx([0.6125, 1.225, np.nan], abs=1e-4, nan_ok=True)


def test_air_eight_times_denser_doubles_the_wind():
    assert norm.normalise_for_density(np.array([5.0]), np.array([9.8])) == pytest.approx([10.0])


def test_turbulence_normalisation_keeps_the_mean_cube():
    gusts = np.array([8.0, 12.0])
    steady = norm.normalise_for_turbulence(gusts.mean(keepdims=True), gusts.std(keepdims=True))
    assert steady**3 == pytest.approx((gusts**3).mean())


def test_turbulence_in_calm_and_without_a_deviation():
    factor = norm.turbulence_factor(np.array([0, 0.1, 8]), np.array([1, 1, np.nan]), assumed=0.1)
    assert factor**3 == pytest.approx([1.03, 1.75, 1.03])


def test_sectors_may_cross_north():
    directions = np.array([347, 348, 0, 360, -5, 183, 184, np.nan])
    assert norm.in_sectors(directions, [(348, 183)]).tolist() == [0, 1, 1, 1, 1, 1, 0, 0]
    assert norm.in_sectors(directions, [(180, 190), (340, 347)]).tolist() == [1, 0, 0, 0, 0, 1, 1, 0]
    assert norm.in_sectors(directions, [(0, 360)]).sum() == 7
    assert not norm.in_sectors(directions, []).any()
