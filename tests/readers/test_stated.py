"""What a file says about itself is used, and what cannot be right is said."""

import io
import struct
from datetime import UTC, datetime, timedelta

import pytest
import xlsxwriter

from rimewatch.readers.refusal import RefusedError

HEAD = "timestamp,turbine_id,power_kw\n"
NOON = datetime(2024, 7, 15, 12, tzinfo=UTC)


def rows(head, *values):
    lines = (f"{NOON + timedelta(minutes=10 * n):%F %T},{value}\n" for n, value in enumerate(values))
    return f"timestamp,{head}\n{''.join(lines)}"


@pytest.mark.parametrize(
    ("title", "hours"),
    [
        ("# Time zone: Etc/GMT-2", 2),
        ("Timezone,Etc/GMT+5", -5),
        ("Time zone: CET", 2),
        ("Zeitzone;MEZ/MESZ", 2),
        ("Time Zone:\tUTC-5:00", -5),
        ("Unit: 9;Time sync: UTC +2,0 hrs;Heights: 60m", 2),
        ("timezone=GMT+0530", 5.5),
        ("Time sync: UTC +5,5 hrs", 5.5),
        ("Time offset (hrs)\t-7", -7),
        ("UTC offset (min): 60", 1),
        ("Time zone: +03:00", 3),
        ("Time zone: europe/helsinki (UTC+2)", 3),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin, Bern", 2),
        ("Time zone: (UTC) Coordinated Universal Time", 0),
        ("Time zone: W. Europe Standard Time", 2),
        ("All times are in EET", 3),
        ("时区：北京时间", 8),
        ("Time zone: local", 0),
        ("Downtime in 2024 was wet", 0),
    ],
)
def test_a_time_zone_in_a_title(read, title, hours):
    reading = read(f"{title}\n{rows('turbine_id,power_kw', 'T1,5')}")
    assert (reading.first_utc, reading.warnings) == (NOON - timedelta(hours=hours), [])


@pytest.mark.parametrize(
    ("name", "hours"), [("TIMESTAMP", 0), ("Zeit (MEZ)", 2), ("time_cet", 2), ("Time UTC+1", 1)]
)
def test_a_time_zone_in_the_name_of_the_time_column(read, name, hours):
    text = rows("power_kw", 5).replace("timestamp", name)
    assert read(text, turbine="T1", columns={"timestamp": name}).first_utc == NOON - timedelta(hours=hours)


def test_a_time_zone_that_is_not_understood_is_reported_until_the_source_has_one(read):
    text = f"Time zone: CST\n{rows('turbine_id,power_kw', 'T1,5')}"
    assert "'CST', which is not understood" in read(text).warnings[0]
    assert read(text, timezone="Asia/Shanghai").warnings == []


def test_toa5_stamps_the_end_and_has_its_own_mark_for_no_data(read):
    text = '"TOA5","mast","CR1000"\n' + rows("wind_speed_ms", 5, -7999)
    found = read(text, kind="met").rows.select("time_utc", "wind_speed_ms").rows()
    assert found == [(NOON - timedelta(minutes=10), 5), (NOON, None)]
    assert read(text, kind="met", timestamp_marks="start").first_utc == NOON


def test_numbered_columns_take_the_heights_of_the_title_or_are_doubted(read):
    text, settings = rows("V1,V2", "4,6"), {"kind": "met", "columns": {"wind_speed_ms": "V{height}"}}
    stated = read(f"Altitudes (m)=\t45\t75\n{text}", **settings)
    assert (stated.rows.select("height_m", "wind_speed_ms").rows(), stated.warnings) == (
        [(45, 4), (75, 6)],
        [],
    )
    assert "numbers of channels" in read(text, **settings).warnings[0]


def test_a_zero_byte_is_padding_in_a_title_and_damage_in_a_row(read):
    text = rows("turbine_id,power_kw", "T1,5", "T1,6")
    assert read(f"Site=Fell\0\0\r\n{text}").row_count == 2
    with pytest.raises(RefusedError, match="line 2 holds a zero byte"):
        read(text.replace("5\n", "\0\n"))


def xlsx(cells, is_1904):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"date_1904": is_1904}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(cells):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def xls(cells, is_1904):
    """Write an Excel 97 workbook: its records, inside a compound file with one stream."""

    def record(kind, data):
        return struct.pack("<2H", kind, len(data)) + data

    def begin(kind):
        return record(0x809, struct.pack("<2H12x", 0x600, kind))

    def text(row, column, cell):
        return record(0x204, struct.pack("<4HB", row, column, 0, len(cell), 1) + cell.encode("utf-16-le"))

    def book(sheet_at):
        sheet = record(0x85, struct.pack("<I4B", sheet_at, 0, 0, 1, 0) + b"A")
        return begin(5) + record(0x22, struct.pack("<H", is_1904)) + sheet + record(0x0A, b"")

    stream = book(len(book(0))) + begin(0x10)
    for r, row in enumerate(cells):
        for c, cell in enumerate(row):
            stream += (
                text(r, c, cell)
                if isinstance(cell, str)
                else record(0x203, struct.pack("<3Hd", r, c, 0, cell))
            )
    stream = (stream + record(0x0A, b"")).ljust(4096, b"\0")

    def entry(name, kind, child, start, size):
        named = struct.pack("<64sH2B3i", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child)
        return named + struct.pack("<36xiQ", start, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x2I4xI4i", 62, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    folder = (entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)).ljust(512, b"\0")
    return (header + bytes(4)).ljust(512, b"\xff") + sectors + folder + stream


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("is_1904", [False, True])
def test_day_numbers_count_from_the_year_that_the_workbook_names(read, write, is_1904):
    days = (NOON.replace(tzinfo=None) - (datetime(1904, 1, 1) if is_1904 else datetime(1899, 12, 30))).days
    reading = read(write([HEAD.strip().split(","), [days + 0.5, "T1", 7.5]], is_1904))
    assert reading.rows.select("time_utc", "turbine_id", "power_kw").rows() == [(NOON, "T1", 7.5)]


@pytest.mark.parametrize(
    "text",
    [
        "<html><table><tr><td colspan=3>Report<tr><th>timestamp<th>turbine_id<th>x<th>power_kw"
        "<tr><td>2024-07-15 12:00</td><td><b>T1</b></td><td>&nbsp;</td><td>7,5</td></tr></table></html>",
        '<?xml?><Workbook><Worksheet ss:Name="A"><Table><Row><Cell><Data>timestamp</Data></Cell>'
        '<Cell><Data>turbine_id</Data></Cell><Cell ss:Index="4"><Data>power_kw</Data></Cell></Row><Row><Cell>'
        "<Data>2024-07-15T12:00:00.000</Data></Cell><Cell><Data>T1</Data></Cell><Cell/><Cell><Data>7.5</Data>"
        "</Cell></Row></Table></Worksheet></Workbook>",
    ],
    ids=["html", "xml"],
)
def test_markup_that_portals_call_xls(read, text):
    assert read(text).rows.select("time_utc", "turbine_id", "power_kw").rows() == [(NOON, "T1", 7.5)]
    with pytest.raises(RefusedError, match="cut short"):
        read(text[: text.rindex("7") + 1])


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (
            [f"{n / 9 - 1:.2f},{n / 8 - 1:.2f},1" for n in range(20)],
            "wind_speed_ms, from wind_speed_ms, cannot be",
        ),
        ([f"{n / 20},{n / 21 + 0.01:.2f},0.5" for n in range(20)], "They look normalised"),
        (["900,8,271"] * 20, "temperature_c, from temperature_c, cannot be physical"),
        (["900000,8,1"] * 20, "power_kw, from power_kw, cannot be physical"),
        ([f"-3.{n},0.{n},-5" for n in range(20)], None),
        ([f"90{n},0.{n},-5" for n in range(10)] * 2, None),
        (["900,8,-273"] + ["900,8,1"] * 19, None),
    ],
    ids=["standardised", "0 to 1", "kelvin", "watts", "calm", "iced cup", "spike"],
)
def test_values_that_cannot_be_physical_are_named(read, values, warning):
    warnings = read(rows("power_kw,wind_speed_ms,temperature_c", *values), turbine="T1").warnings
    assert warning in warnings[0] if warning else warnings == []


@pytest.mark.parametrize(
    ("cell", "advice"), [("{}", "'Unit' tells them apart"), ("x", "No column tells them")]
)
def test_repeated_times_lead_to_the_column_that_was_missed(read, cell, advice):
    lines = [f"2024-01-15 00:{n}0,{100 * k + n},{cell.format(k)},{n}.{k}\n" for n in range(6) for k in (1, 2)]
    (warning,) = read("timestamp,power_kw,Unit,Other\n" + "".join(lines), turbine="T1").warnings
    assert "6 of 12 rows repeat a time with other values" in warning
    assert advice in warning


@pytest.mark.parametrize(
    ("head", "line"),
    [("Date,Hour", "2024-07-15,12"), ("Y,M,D,H", "2024,7,15,12"), ("Date,H,M,S", "15.07.2024,12,0,0")],
)
def test_a_time_in_parts(read, head, line):
    assert (
        read(f"{head},power_kw\n{line},5\n", turbine="T1", columns={"timestamp": head.split(",")}).first_utc
        == NOON
    )


def test_a_mapped_time_of_day_is_refused_for_lack_of_a_date(read):
    with pytest.raises(RefusedError, match="no calendar date"):
        read(f"{HEAD}00:10,T1,5\n")
