"""The files are synthetic, in the layouts that the services document."""

import json
import os
from datetime import UTC, datetime, timedelta

import pytest

from rimewatch.fleet.config import parse_fleet
from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import Source
from rimewatch.readers.drafting.folder import draft_fleet
from rimewatch.readers.outside.weather_names import is_weather
from rimewatch.readers.reading import read_export
from rimewatch.readers.refusal import RefusedError
from tests.weather_services import met_norway, open_meteo

START = datetime(2025, 1, 16, 6, tzinfo=UTC)
TIMES = [START + timedelta(hours=n) for n in range(3)]


def table(head, row):
    return "\n".join([head, *(row.format(t=time) for time in TIMES)]) + "\n"


FILES = {
    "ours": table("timestamp,temperature_c,dew_point_c,wind_speed_100m", "{t:%FT%RZ},-3,-4,10"),
    "republished ERA5": table(
        "10_m_hws_mean_mps,100_m_hws_mean_mps,2_m_temp_mean_deg-c,2_m_dew_point_temp_deg-c,datetime_start_utc",
        "6,10,-3,-4,{t:%F %T}",
    ),
    "ERA5": table("valid_time,u10,v10,u100,v100,t2m,d2m,sp", "{t:%F %T},1,1,6,-8,270.15,269.15,98000"),
    "Open-Meteo JSON": open_meteo(START, 3, offset_s=7200),
    "Open-Meteo CSV": "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "66.0,25.0,300.0,0,GMT,GMT\n\n"
    + table(
        "time,temperature_2m (°F),dew_point_2m (°F),wind_speed_100m (km/h),cloud_base (m)",
        "{t:%FT%R},26.6,24.8,36,0",
    ),
    "MET Norway": met_norway(START, 3),
}


def read(text, name="weather.txt", saved=None, **keys):
    source = Source(kind="weather", site="s", files="*", **keys)
    return read_export(text.encode(), name, source, Site(id="s", timezone="Europe/Helsinki"), (), saved)


@pytest.mark.parametrize("layout", FILES)
def test_each_layout_gives_the_same_weather_and_is_drafted(layout, tmp_path):
    rows = read(FILES[layout]).rows
    assert rows["time_utc"].to_list() == TIMES
    height_m, issued = (10, START) if layout == "MET Norway" else (100, None)
    found = rows.select("temperature_c", "dew_point_c", "wind_speed_ms", "wind_height_m").row(-1)
    assert found == pytest.approx((-3, -4, 10, height_m))
    assert rows["issued_utc"][0] == issued
    assert "cloud_base_m" not in rows or rows["cloud_base_m"].count() == 0
    (sample := tmp_path / "sample.txt").write_text(FILES[layout])
    os.utime(sample, (0, 0))
    assert [s.kind for s in parse_fleet(draft_fleet(tmp_path / "new", [sample]).text).sources] == ["weather"]


@pytest.mark.parametrize(
    ("name", "saved_h", "forecast", "issued_h"),
    [
        ("era5-2025-01-16T06.csv", 99, None, None),
        ("a.csv", 0.5, None, 0.5),
        ("a.csv", 0.5, False, None),
        ("run-20250116T0500Z.csv", 0.5, None, -1),
        ("2025-01-16_05.csv", 99, True, -1),
        ("a.csv", 99, True, 99),
    ],
)
def test_a_forecast_is_dated_by_its_name_or_else_by_its_saving(name, saved_h, forecast, issued_h):
    found = read(FILES["ours"], name, START + timedelta(hours=saved_h), forecast=forecast)
    assert set(found.rows["issued_utc"]) == {issued_h and START + timedelta(hours=issued_h)}
    assert any("issued after its last row" in text for text in found.warnings) == (issued_h == 99)


def test_a_masts_t2m_is_not_taken_for_that_of_era5():
    assert not is_weather(["Timestamp", "Spd80mN", "T2m", "RH2m", "P2m"])
    assert read(table("time,T2m", "{t:%FT%RZ},-3")).rows["temperature_c"][0] == -3


def test_a_table_may_hold_several_forecasts_under_names_of_its_own():
    text = "Gültig;Lauf;T;Wolken [ft]\n16.01.2025 08:00;15.01.2025 14:00;-1,5;1000\n"
    text += "16.01.2025 08:00;16.01.2025 02:00;-2;\n"
    columns = {"timestamp": "Gültig", "issued_utc": "Lauf", "cloud_base_m": "Wolken [ft]"}
    rows = read(text, columns=columns).rows.select("time_utc", "issued_utc", "temperature_c", "cloud_base_m")
    hours = timedelta(hours=6)
    assert rows.rows() == [(START, START - 3 * hours, -1.5, 304.8), (START, START - hours, -2, None)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("time,temperature,humidity", "{t:%FT%RZ},270,90"), r"true unit in \[source.units\]"),
        (table("time,temperature,humidity", "{t:%FT%RZ},-3,0.9"), '"fraction"'),
        (FILES["ours"] + f"{START:%FT%RZ},5,-4,10\n", "several rows for 2025-01-16 06:00"),
        (json.dumps({"error": True, "reason": "Bad latitude"}), "Bad latitude"),
        (f"[{FILES['Open-Meteo JSON']}]", "several places"),
        (FILES["MET Norway"][:-40], "does not parse"),
        ("a,b\n1,2\n", "no columns of times and weather"),
    ],
)
def test_what_cannot_be_trusted_is_refused_with_a_remedy(text, said):
    with pytest.raises(RefusedError, match=said):
        read(text)
