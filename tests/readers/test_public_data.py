"""Public exports load with a drafted fleet.toml. The expected values were read from the files."""

import csv
import tomllib
from datetime import UTC, datetime

import polars as pl
import pytest

from rimewatch.pipeline.loading.ingest import refused_files
from rimewatch.readers.drafting.folder import draft_fleet, write_folder


def at(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.fixture
def drafted(request, farms):
    def drafted(pattern, facts=("", ""), folder=None):
        folder = folder or request.getfixturevalue("shared") / "data"
        farm = farms("drafted")
        farm.folder.mkdir()
        draft = draft_fleet(farm.folder, list(folder.glob(pattern)))
        draft.text = draft.text.replace(*facts)
        write_folder(farm.folder, draft)
        farm.load()
        assert refused_files(farm.store) == []
        return farm

    return drafted


@pytest.mark.parametrize(
    ("pattern", "rows", "turbine", "time", "values"),
    [
        ("edp/*", 4600, "T11", at(2016, 3, 31, 19, 10), {"power_kw": 1802.5, "rotor_speed_rpm": 14.8}),
        ("kelmarsh/*Turbine_Data*", 12, "Kelmarsh 6", at(2016, 2, 7, 17, 50), {"power_kw": 600.03}),
        ("task19/fake*", 47389, "T01", at(2003, 12, 31), {"temperature_c": -9.1, "ice_alarm": False}),
        ("pcwg/*.dat", 10652, "T01", at(2011, 10, 7, 12, 50), {"power_kw": 1996.910019}),
        ("pcwg/*.xlsx", 4167, "T01", at(2011, 10, 7, 12, 50), {"wind_speed_ms": 15.5}),
    ],
)
def test_scada(drafted, pattern, rows, turbine, time, values):
    scada = drafted(pattern).table("scada")
    assert scada.height == rows
    assert scada.filter(turbine_id=turbine, time_utc=time).select(list(values)).to_dicts() == [values]


def test_la_haute_borne(drafted, la_haute_borne):
    farm = drafted("inbox/*", folder=la_haute_borne)
    scada = farm.table("scada")
    assert (farm.rows("files", "rows"), scada.height) == ([(420_480,)], 420_480 - 48)
    assert farm.table("conflicts").filter(is_settled=False).n_unique(["turbine_id", "time_utc"]) == 48
    assert (scada["temperature_c"] < -60).sum() == 34
    assert scada.filter(turbine_id="R80736", time_utc=at(2014, 1, 1))["power_kw"].item() == 642.78003
    assert [turbine.rated_power_kw for turbine in farm.fleet.turbines] == pytest.approx([2050] * 4, abs=50)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("la-haute-borne/*.gz", "Date_time Wind_turbine_name P_avg Ws_avg Ot_avg"),
        ("kelmarsh-2020/inbox/scada/*", "timestamp turbine_id power_kw wind_speed_ms temperature_c"),
        ("edp/*", "Timestamp Turbine_ID Grd_Prod_Pwr_Avg Amb_WindSpeed_Avg"),
    ],
)
def test_columns_renamed_to_nonsense_are_found_by_their_values(shared, tmp_path, path, expected):
    frame = pl.read_csv(next((shared / "data").glob(path)), infer_schema=False)
    original = {f"zq{number}": name for number, name in enumerate(frame.columns)}
    frame.rename({name: new for new, name in original.items()}).write_csv(tmp_path / "a.csv")
    draft = draft_fleet(tmp_path / "fleet", [tmp_path / "a.csv"])
    columns = tomllib.loads(draft.text)["source"][0]["columns"]
    ours = ("timestamp", "turbine_id", "power_kw", "wind_speed_ms", "temperature_c")
    assert [original[columns[name]] for name in ours if name in columns] == expected.split()
    assert ("cannot tell which column is temperature_c" in str(draft.to_do)) == path.startswith("edp")


def test_res_homer(drafted, shared):
    scada = drafted("res-homer/*").table("scada")
    original = pl.read_parquet(next((shared / "data/res-homer").iterdir()))
    assert (scada.height, scada["time_utc"].min()) == (8928, at(2023, 7, 1))
    assert scada["power_kw"].sum() == pytest.approx(original["ActivePowerMean"].sum())


def test_kelmarsh_status_logs(drafted):
    facts = ("[source.states]\n", "[source.states]\nicing = [6540, 6682, 6690]\n")
    log = drafted("kelmarsh/*Status*", facts).table("status_log")
    excerpt = log.filter(turbine_id="Kelmarsh 6")
    assert (log.height - excerpt.height, excerpt.height) == (385_133, 10)
    assert log.filter(state="icing").height == 47
    assert excerpt.filter(code="100")["end_utc"].to_list() == [at(2016, 2, 10, 15, 24, 3)]
    assert excerpt["end_utc"][-1] is None


@pytest.mark.parametrize(
    ("pattern", "times", "mast", "height_m", "time", "wind_speed_ms"),
    [
        ("met-mast/campbell*", 188, "mast N", 80, at(2016, 1, 9, 15, 20), 8.37),
        ("met-mast/windographer*", 188, "mast S", 60, at(2016, 1, 9, 15, 40), 7.884),
        ("windcube/*", 144, "met-1", 98, at(2016, 11, 24), 1.36),
        ("pcwg/*.dat", 10652, "LiDAR", 142.5, at(2011, 10, 7, 12, 50), 15.93),
        ("pcwg/*.xlsx", 4167, "Mast", 96, at(2011, 10, 7, 13), 15.7),
    ],
)
def test_masts_and_lidar(drafted, pattern, times, mast, height_m, time, wind_speed_ms):
    one = drafted(pattern).table("met").filter(mast_id=mast, height_m=height_m)
    assert one.height == times
    assert one.filter(time_utc=time)["wind_speed_ms"].item() == wind_speed_ms


def test_the_anemometer_checks_find_the_icing_that_the_publisher_flagged(drafted, shared):
    farm = drafted("met-mast/demo_data.csv.gz")
    assert farm.table("met")["time_utc"].n_unique() == 95_629
    with (shared / "data/met-mast/demo_cleaning_file.csv").open(encoding="utf-8-sig") as file:
        flagged = [row for row in csv.DictReader(file) if (row["Sensor"], row["Reason"]) == ("Spd", "Icing")]
    iced = farm.table("met_flags").filter(reason="iced")["time_utc"].unique()
    periods = [[datetime.fromisoformat(f"{row[end]}Z") for end in ("Start", "Stop")] for row in flagged]
    inside = [iced.is_between(*period).sum() for period in periods]
    false_hours = (len(iced) - sum(inside)) / 6
    print(f"Iced hours in each period: {[round(n / 6, 1) for n in inside]}. Outside: {false_hours:.1f}.")
    assert len(periods) == 8
    assert sum(map(bool, inside)) >= 6
    assert false_hours < 48
