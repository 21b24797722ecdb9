import gzip
import io
import math
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
import xlsxwriter

from rimewatch.fleet.config import parse_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.readers.refusal import RefusedError

HEAD = "timestamp,turbine_id,power_kw\n"


def at(*parts):
    return datetime(*parts, tzinfo=UTC)


def stamped(*stamps):
    return HEAD + "".join(f"{stamp},T1,{n}\n" for n, stamp in enumerate(stamps))


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


DAY = stamped(*(f"2024-01-15 {hour:02}:{tens}0" for hour in range(24) for tens in range(6)))
TWELVE_HOURS = stamped(*(f"2024-01-15 {hour}:00" for hour in (11, 12, 1, 2)))
PADDED = HEAD + "".join(f"2024-01-15 00:{tens}0,T1,120.50\n" for tens in range(6))


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (stamped("01/02/2024 00:00", "01/02/2024 00:10"), {}, "date_order.*time_format"),
        (stamped("24/01/15 00:00", "24/01/16 00:00"), {}, "year_first"),
        (TWELVE_HOURS, {}, "no AM or PM.*time_format"),
        (TWELVE_HOURS, {"time_format": "%Y-%m-%d %I:%M"}, "no AM or PM"),
        (stamped("2024-01-15", "2024-01-15"), {}, "no time of day"),
        (stamped("2024-02-28 00:00", "2024-02-30 00:00"), {}, "'2024-02-30 00:00' cannot be read"),
        (stamped("13/01/2024 00:00", "01/14/2024 00:00"), {}, "cannot be read"),
        (stamped("1970-01-01 00:00", "2024-01-15 00:00"), {}, "before 1990"),
        (stamped("2024-01-15 00:00", "2204-01-15 00:10"), {}, "in the future"),
        (stamped("2024-03-31 03:10"), {"timezone": "Europe/Helsinki"}, "skip.*timezone"),
        (stamped(*(f"2024-01-15 {h:02}:00" for h in range(24))), {}, "60 minutes apart"),
        (DAY, {"period_minutes": 5}, "period_minutes = 10"),
        ("timestamp;turbine_id;power_kw\n2024-01-15 00:00;T1;1,234\n", {}, "Set decimal"),
        ("timestamp;turbine_id;power_kw\n2024-01-15 00:00;T1;1.234\n", {}, "Set decimal"),
        (HEAD + '2024-01-15 00:00,T1,"1,5"\n2024-01-15 00:10,T1,1.5\n', {}, "both decimal"),
        (HEAD + "2024-01-15 00:00,T1,12,5\n", {}, "Line 2 has 4 cells"),
        (HEAD + "2024-01-15 00:00,T1,high\n", {}, "'high', not numbers"),
        (DAY, {"columns": {"wind_speed_ms": "Wind"}}, "no column for 'Wind'"),
        (DAY.replace("power_kw", "P (kWh)"), {"columns": {"power_kw": "P"}}, "is in kWh"),
        (DAY.replace("turbine_id", "x"), {}, "which turbine"),
        (DAY + "timestamp,power_kw,turbine_id\n2024-01-16 00:00,5,T1\n", {}, "another order"),
        ("timestamp,power_kw,power_kw\n2024-01-15 00:00,1,2\n", {"turbine": "T1"}, '"column 2" or'),
        ("timestamp,ice_alarm\n2024-01-15 00:00,maybe\n", {"kind": "ice_sensor"}, "flags ="),
        (DAY[:-7], {}, "cut short"),
        (DAY[:-14], {}, "cut short"),
        (PADDED[:-5], {}, "cut short"),
        (DAY.encode() + bytes(500), {}, "cut short"),
        (gzip.compress(DAY.encode())[:-20], {}, "cut short"),
        (zipped(a=DAY)[:-30], {}, "cut short"),
        (b"PAR1 and no more", {}, "cut short"),
        (b"", {}, "empty"),
        (bytes(range(256)), {}, "not text"),
        (b"%PDF-1.7", {}, "PDF"),
        ("a," * 20_001 + "\n", {}, "columns is over the limit"),
        ("a" * 5_000_000, {}, "line length"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_file_that_would_need_a_guess_is_refused_with_its_cause(read, content, settings, message):
    with pytest.raises(RefusedError, match=message):
        read(content, **settings)


@pytest.mark.parametrize(
    ("stamp", "settings", "expected"),
    [
        ("01/02/2024 00:00", {"date_order": "day_first"}, at(2024, 2, 1)),
        ("01/02/2024 00:00", {"date_order": "month_first"}, at(2024, 1, 2)),
        ("01/02/2024 24:00", {"time_format": "%d/%m/%Y %H:%M"}, at(2024, 2, 2)),
        ("2024-01-15 12:00 AM", {}, at(2024, 1, 15)),
        ("2024-01-15T00:00:00-0330", {}, at(2024, 1, 15, 3, 30)),
        ("2024-01-15 01:00:00.5+01:00", {"time_format": "%Y-%m-%d %H:%M:%S.%f%z"}, at(2024, 1, 15)),
        ("2024-01-15 00:00", {"timestamp_marks": "end"}, at(2024, 1, 14, 23, 50)),
        ("2024-07-15 03:00", {"timezone": "Europe/Helsinki"}, at(2024, 7, 15)),
    ],
)
def test_settings_decide_a_time(read, stamp, settings, expected):
    assert read(stamped(stamp), **settings).rows["time_utc"].to_list() == [expected]


def test_a_last_value_that_may_be_cut_is_reported(read):
    assert "may be cut" in read(DAY[:-3]).warnings[0]
    assert read(DAY[:-1]).warnings == []


def test_the_decimal_setting_decides_a_number(read):
    text = "timestamp;turbine_id;power_kw\n2024-01-15 00:00;T1;1.234\n"
    assert [read(text, decimal=mark).rows["power_kw"][0] for mark in ".,"] == [1.234, 1234]


def test_a_zone_stated_in_the_file_yields_only_to_the_source(read):
    text = "# Time zone: UTC+2\n" + stamped("2024-01-15 02:00")
    assert read(text).first_utc == at(2024, 1, 15)
    assert read(text, timezone="UTC").first_utc == at(2024, 1, 15, 2)


def test_interval_ends_stamped_by_the_old_clock(read):
    settings = {"timezone": "Europe/Berlin", "timestamp_marks": "end"}
    spring = read(stamped(*(f"2024-03-31 {t}" for t in ("01:50", "02:00", "03:10"))), **settings)
    hour = ["02:10", "02:20", "02:30", "02:40", "02:50", "03:00"]
    autumn = read(stamped(*(f"2024-10-27 {t}" for t in hour * 2)), **settings)
    for reading in (spring, autumn):
        assert set(reading.rows["time_utc"].diff().drop_nulls()) == {timedelta(minutes=10)}


def test_a_repeated_hour_seen_once_is_reported(read):
    reading = read(stamped("2024-10-27 02:00", "2024-10-27 02:10"), timezone="Europe/Berlin")
    assert reading.first_utc == at(2024, 10, 27)
    assert "taken as summer time" in reading.warnings[0]


def test_stamps_a_second_off_stay_in_their_own_intervals(read):
    reading = read(stamped("2024-01-15 00:00:01", "2024-01-15 00:09:59", "2024-01-15 00:20:00"))
    assert reading.rows["time_utc"].dt.minute().to_list() == [0, 10, 20]


def test_seconds_are_averaged_with_directions_on_the_circle(read):
    head = "timestamp,turbine_id,wind_speed_ms,wind_speed_std_ms,wind_direction_deg,temperature_c,ice_alarm\n"
    lines = [
        f"2024-01-15 00:{n // 60:02}:{n % 60:02},T1,{4 + n % 2 * 2},1,{(350, 20)[n % 2]},"
        f"{-273.2 if n == 7 else 3},{int(n == 9)}\n"
        for n in range(600)
    ]
    row = read(head + "".join(lines)).rows.row(0, named=True)
    assert (row["wind_speed_ms"], row["wind_direction_deg"], row["temperature_c"]) == (5, 5, 3)
    assert row["wind_speed_std_ms"] == pytest.approx(math.sqrt(2))
    assert row["ice_alarm"] is True
    assert [read(head + "".join(lines), period_minutes=m).rows.height for m in (1, 5)] == [10, 2]


@pytest.mark.parametrize(
    ("before", "settings"),
    [
        ("", {"turbine": "WT 7"}),
        ("", {"files": "in/{turbine}_*.csv", "path": "in/WT 7_2024_01.csv"}),
        ("# Turbine type: MM92\n# Turbine: WT 7\n", {}),
        ("Unit,WT 7\n", {"turbine_line": "Unit {turbine}"}),
    ],
)
def test_a_file_for_one_turbine_gets_its_name(read, before, settings):
    assert (
        read(f"{before}timestamp,power_kw\n2024-01-15 00:00,5\n", **settings).rows["turbine_id"][0] == "WT 7"
    )


def test_members_of_a_zip_name_their_turbines(read):
    one = "timestamp,power_kw\n2024-01-15 00:00,{}\n".format
    reading = read(zipped(data_A=one(1), data_B=one(2), other=one(3)), members="data_{turbine}.csv")
    assert reading.rows.select("turbine_id", "power_kw").rows() == [("A", 1), ("B", 2)]


def test_a_turbine_may_stand_over_its_signals_in_a_header_of_two_rows(read):
    text = ",T1,,T2,\nTime,Power,Wind,Power,Wind\n2024-01-15 00:00,1,2,3,4\n"
    columns = {"timestamp": "Time", "power_kw": "{turbine} Power", "wind_speed_ms": "{turbine} Wind"}
    rows = read(text, columns=columns).rows
    assert rows.select("turbine_id", "power_kw", "wind_speed_ms").rows() == [("T1", 1, 2), ("T2", 3, 4)]


def test_tags_may_hold_the_turbine(read):
    text = "t,tag,v\n" + "".join(
        f"2024-01-15 00:00,{x}\n" for x in ("F.A.P,1", "F.B.P,2", "F.A.Ice,ON", "x,y")
    )
    columns = {"power_kw": "F.{turbine}.P", "ice_alarm": "F.{turbine}.Ice"}
    rows = read(text, columns=columns | {"timestamp": "t", "tag": "tag", "value": "v"}).rows
    assert rows.select("turbine_id", "power_kw", "ice_alarm").rows() == [("A", 1, True), ("B", 2, None)]


def workbook(cells):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for row, column, value, shown in cells:
            sheet.write(row, column, value, book.add_format({"num_format": shown}))
    return content.getvalue()


def test_a_workbook_with_date_cells_and_time_cells(read):
    cells = [(0, n, name, "") for n, name in enumerate(["Date", "Time", "power_kw"])]
    for row in (1, 2):
        cells += [(row, 0, 45306, "yyyy-mm-dd"), (row, 1, (row - 1) / 144, "hh:mm"), (row, 2, 1.234, "")]
    rows = read(workbook(cells), turbine="T1", columns={"timestamp": ["Date", "Time"]}).rows
    expected = [(at(2024, 1, 15, 0, minute), 1.234) for minute in (0, 10)]
    assert rows.select("time_utc", "power_kw").rows() == expected


def test_one_far_cell_does_not_take_all_memory(read):
    with pytest.raises(RefusedError, match="cells in a sheet"):
        read(workbook([(0, 0, "timestamp", ""), (1_000_000, 16_000, 1, "")]))


def test_an_archive_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("rimewatch.readers.formats.containers.MAX_UNPACKED_BYTES", len(DAY) + 10)
    assert read(gzip.compress(DAY.encode())).row_count == 144
    for content in (gzip.compress(DAY.encode() * 2), zipped(a=DAY, b=DAY)):
        with pytest.raises(RefusedError, match="unpacked size"):
            read(content)


def test_a_small_archive_of_endless_zeros_is_refused(read):
    with pytest.raises(RefusedError, match="ratio of unpacked"):
        read(gzip.compress(b"0" * 2**22) * 2000)


def test_odd_spellings_of_numbers_and_codes(read):
    text = 'timestamp,turbine_id,power_kw,status\n2024-01-15 00:00,T\u00a01,1.5-,"6,540"\n'
    text += "2024-01-15 00:10,T 1,２.５,20.0\n2024-01-15 00:20,T 1,about 3,\n"
    reading = read(text)
    rows = reading.rows.select("turbine_id", "power_kw", "status").rows()
    assert rows == [("T 1", -1.5, "6540"), ("T 1", 2.5, "20"), ("T 1", None, None)]
    assert "about" in reading.warnings[0]


def test_a_stray_byte_does_not_change_the_encoding(read):
    text = "timestamp,turbine_id,power_kw,x\n2024-01-15 00:00,Mäki,1,\n2024-01-15 00:10,Mäki,1,".encode()
    assert set(read(text + b"\xe9\n").rows["turbine_id"]) == {"Mäki"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('columns = { power = "P" }', "did you mean power_kw"),
        ('units = { power_kw = "hp" }', "kW, W, MW"),
        ("states = { icing = [1], fault = [1] }", "under icing and fault"),
        ("ice_below = 60", "only where kind is ice_sensor"),
        ('columns = { tag = "Tag" }', "both tag and value"),
    ],
)
def test_a_mistake_in_a_source_is_named(line, message):
    with pytest.raises(RimewatchError, match=message):
        parse_fleet(f'[[site]]\nid = "s"\n[[source]]\nkind = "scada"\nsite = "s"\nfiles = "*"\n{line}')


@pytest.mark.parametrize("timestamp", ["Date", ["Date", "Time"]])
@pytest.mark.parametrize("below", ["", ",,\n", "Total,,0\n"])
def test_an_export_of_a_day_with_no_data_loads_as_empty(read, timestamp, below):
    reading = read(f"Date,Time,power_kw\n{below}", turbine="T1", columns={"timestamp": timestamp})
    assert (reading.row_count, reading.warnings) == (0, ["It has no data rows."])


ODD_CELLS = (
    *(
        "",
        " ",
        '""',
        " 7.5",
        "7.5 ",
        '"7.5"',
        '"7,5"',
        '"1,234"',
        "+7",
        "7.",
        ".5",
        "1e3",
        "1E-2",
        "-0",
        "007",
    ),
    *(
        "NaN",
        "nan",
        "inf",
        "-Infinity",
        "n/a",
        "-",
        "-999",
        "1e999",
        "7.5 kW",
        "7.5.1",
        "0x10",
        "1_000",
        "−7",
    ),
)


@pytest.mark.parametrize("cell", ODD_CELLS)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_cell_reads_the_same_in_a_large_file_as_in_a_small_one(read, cell, separator):
    """Large files take another path, on which Polars parses the numbers."""

    def outcome(count):
        cells = [(f"T{k // 144}", at(2024, 1, 15) + timedelta(minutes=10 * (k % 144))) for k in range(count)]
        lines = [
            [f"{time:%F %R}", name, cell if k == 5 else "120.25"] for k, (name, time) in enumerate(cells)
        ]
        text = HEAD.replace(",", separator) + "".join(f"{separator.join(line)}\n" for line in lines)
        try:
            reading = read(text)
        except RefusedError as error:
            return str(error)
        return reading.rows.head(8).rows(), reading.warnings

    assert outcome(6000) == outcome(144)


@pytest.mark.parametrize(
    ("kind", "signal", "kept"), [("scada", "power_kw", 42), ("ice_sensor", "ice_signal", 40)]
)
def test_a_few_impossible_times_cost_only_their_rows(read, kind, signal, kept):
    def export(*strays):
        times = [*strays, *(f"2024-01-15 {n // 6:02}:{n % 6}0" for n in range(40))]
        return f"timestamp,turbine_id,{signal}\n" + "".join(f"{time},T1,5\n" for time in times)

    reading = read(export("1970-01-01 00:00", "2204-01-15 00:00"), kind=kind)
    assert (reading.rows.height, reading.first_utc.year, reading.last_utc.year) == (kept, 2024, 2024)
    assert "such as 1970-01-01" in reading.warnings[0]
    # So near the others, validation could take it for the site's latest row.
    with pytest.raises(RefusedError, match="in the future"):
        read(export(f"{datetime.now(UTC) + timedelta(days=3):%Y-%m-%d} 23:00"), kind=kind)
