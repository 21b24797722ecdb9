"""One table, written in random mixes of the forms that people save, reads back the same."""

import csv
import gzip
import io
import random
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import xlsxwriter

from rimewatch.readers.drafting.folder import draft_fleet, write_folder

STEP = timedelta(minutes=10)
ZONE = ZoneInfo("Europe/Helsinki")
SIGNALS = ("power_kw", "wind_speed_ms", "temperature_c")
# A plain winter night, and the nights on which the clocks go forward and back.
STARTS = [datetime(2024, *day, 20, tzinfo=UTC) for day in ((1, 14), (3, 30), (10, 26))]
WORDS = {
    "western": ("Zeitstempel", "Anlage", "Leistung", "Windgeschwindigkeit", "Außentemperatur"),
    "chinese": ("时间", "风机", "有功功率", "风速", "环境温度"),
    "english": ("Timestamp", "Turbine", "Active power", "Wind speed", "Ambient temperature"),
}
CODE_PAGES = {"western": "cp1252", "chinese": "gbk", "english": "cp1250"}
UNITS = (
    {"kW": lambda x: x, "W": lambda x: x * 1000, "MW": lambda x: x / 1000},
    {"m/s": lambda x: x},
    {"°C": lambda x: x, "K": lambda x: x + 273.15, "°F": lambda x: x * 1.8 + 32},
)


def local(pattern):
    return lambda time: time.astimezone(ZONE).strftime(pattern)


def with_24(time):
    text = local("%Y-%m-%d %H:%M")(time)
    return local("%Y-%m-%d 24:00")(time - STEP) if text.endswith("00:00") else text


def serial(time):
    return (time.astimezone(ZONE).replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


STAMPS = [
    *map(local, ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%Y-%m-%d %H:%M:%S.000")),
    *map(local, ("%d.%m.%Y %H:%M", "%-d.%-m.%Y %-H.%M", "%d/%m/%y %H:%M:%S", "%d-%b-%Y %H:%M", "%Y%m%d%H%M")),
    *map(local, ("%m/%d/%Y %H:%M", "%-m/%-d/%Y %-I:%M:%S %p", "%b %d, %Y %I:%M %p", "%Y年%m月%d日 %H:%M")),
    *map(local, ("%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M %Z")),
    lambda time: time.astimezone(ZONE).isoformat(),
    lambda time: time.strftime("%Y-%m-%dT%H:%M:%SZ"),
    lambda time: str(int(time.timestamp())),
    lambda time: str(int(time.timestamp() * 1000)),
    with_24,
    serial,
]


def clean_table(rng):
    start = rng.choice(STARTS)

    def value(low, high):
        return None if rng.random() < 0.05 else round(rng.uniform(low, high), 2)

    return [
        (turbine, start + n * STEP, value(-20, 2000), value(4, 25), value(-25, 5))
        for n in range(42)
        for turbine in ("T01", "T02")
    ]


def lay_out(rng, table, language):
    """Return a header, its units, the rows, and the settings that describe them."""
    time_name, turbine_name, *names = WORDS[language]
    units = [rng.choice(list(choices)) for choices in UNITS]
    marks_end = rng.random() < 0.3
    stamp = rng.choice([s for s in STAMPS if language == "chinese" or "年" not in str(s(STARTS[0]))])
    settings = {"timezone": ZONE.key, "timestamp_marks": "end" if marks_end else "start"}
    rows = [
        [stamp(time + STEP * marks_end), turbine]
        + [None if x is None else round(UNITS[i][units[i]](x), 6) for i, x in enumerate(values)]
        for turbine, time, *values in table
    ]
    columns = dict(zip(("timestamp", "turbine_id", *SIGNALS), WORDS[language], strict=True))
    layout, unit_place = rng.choice(["long", "long", "wide", "tags"]), rng.choice(["name", "row", "setting"])
    if unit_place == "name":
        brackets = rng.choice(["({})", "[{}]"])
        names = [f"{name} {brackets.format(unit)}" for name, unit in zip(names, units, strict=True)]
    elif unit_place == "setting" or layout == "tags":
        settings["units"], unit_place = dict(zip(SIGNALS, units, strict=True)), "setting"
    header, unit_row = [time_name, turbine_name, *names], ["", "", *units]
    if layout == "wide":
        header = [time_name] + [f"{turbine}_{name}" for turbine in ("T01", "T02") for name in names]
        rows = [[a[0], *a[2:], *b[2:]] for a, b in zip(rows[::2], rows[1::2], strict=True)]
        columns = {"timestamp": time_name} | {s: f"{{turbine}}_{columns[s]}" for s in SIGNALS}
        unit_row = ["", *units, *units]
    elif layout == "tags":
        header = [time_name, turbine_name, "Tag", "Value"]
        rows = [[*row[:2], name, x] for row in rows for name, x in zip(names, row[2:], strict=True)]
        columns |= {"tag": "Tag", "value": "Value"}
    if layout != "wide" and rng.random() < 0.3:
        rows.sort(key=lambda row: row[1])
    if rng.random() < 0.15:
        rows.reverse()
    if isinstance(rows[0][0], str) and rows[0][0].count(" ") == 1 and rng.random() < 0.4:
        header, unit_row = ["Date", "Time", *header[1:]], ["", *unit_row]
        rows = [[*row[0].split(" "), *row[1:]] for row in rows]
        columns["timestamp"] = ["Date", "Time"]
    return header, unit_row if unit_place == "row" else None, rows, settings | {"columns": columns}


def dress(rng, header, unit_row, rows):
    """Add what people and their tools put around a table."""
    case = rng.choice([str, str.lower, lambda name: f" {name} "])
    header = [case(name) if "T0" not in name else name for name in header]
    absent = rng.choice([None, "NaN", "-", -999.0, "N/A", "null", -9999.0, "#N/A"])
    lines = [[absent if cell is None else cell for cell in row] for row in rows]
    for extra in (header, [], [None] * len(header)):
        if rng.random() < 0.25:
            lines.insert(rng.randrange(len(lines)), extra)
    if rng.random() < 0.3:
        lines.append(["Total", *[None] * (len(header) - 2), 12345.5])
    titles = [["Production report"], ["# Exported 2024-11-01 08:00, by the portal"], [], ["Site", "Fell"]]
    return [*rng.sample(titles, rng.randrange(4)), header, *([unit_row] if unit_row else []), *lines]


def as_text(rng, lines, language):
    separator, decimal = rng.choice([",", ";", "\t"]), rng.choice(".,")
    grouping = rng.choice(["", "", " ", "\u00a0" if language != "chinese" else "'", ".,"[decimal == "."]])

    def cell(value, is_first):
        if not isinstance(value, float):
            return value
        whole, _, part = f"{value:_.8f}".partition(".")
        return whole.replace("_", "" if is_first else grouping) + decimal + (part.rstrip("0") or "0")

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([cell(value, i == 0) for i, value in enumerate(line)] for line in lines)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", CODE_PAGES[language]])
    return text.getvalue().removesuffix(rng.choice(["", ending])).encode(encoding)


def as_workbook(lines):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Made by", "the portal"])
        sheet, dated = book.add_worksheet("Data"), book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        for number, line in enumerate(lines):
            sheet.write_row(number, 0, line)
            if line and isinstance(line[0], float):
                sheet.write_number(number, 0, line[0], dated)
    return content.getvalue()


def write_form(seed):
    rng = random.Random(seed)
    table, language = clean_table(rng), rng.choice(list(WORDS))
    header, unit_row, rows, settings = lay_out(rng, table, language)
    form = rng.choice(["text"] * 4 + ["workbook", "parquet"])
    if form == "parquet" and unit_row is None:
        buffer = io.BytesIO()
        pl.DataFrame(rows, schema=header, orient="row").write_parquet(buffer)
        content = buffer.getvalue()
    else:
        lines = dress(rng, header, unit_row, rows)
        content = as_workbook(lines) if form == "workbook" else as_text(rng, lines, language)
    packing = rng.choice(["plain", "plain", "gz", "zip"])
    if packing == "zip":
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export/data", content)
        content = buffer.getvalue()
    return table, gzip.compress(content) if packing == "gz" else content, settings


def assert_same(rows, table):
    found = rows.sort("time_utc", "turbine_id").select("turbine_id", "time_utc", *SIGNALS).rows()
    assert [row[:2] for row in found] == [row[:2] for row in table]
    assert [x for row in found for x in row[2:]] == pytest.approx([x for row in table for x in row[2:]])


@pytest.mark.parametrize("seed", range(200))
def test_any_mix_of_forms_gives_the_same_rows(read, seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr("rimewatch.readers.formats.delimited._FEW_CELLS", 0)  # the path of large files
    table, content, settings = write_form(seed)
    reading = read(content, **settings)
    assert_same(reading.rows, table)
    assert [w for w in reading.warnings if "sheet Notes" not in w and "no final line ending" not in w] == []


@pytest.mark.parametrize("seed", range(1000, 1025))
def test_a_drafted_fleet_reads_any_mix_given_only_what_the_file_cannot_tell(farms, tmp_path, seed):
    table, content, settings = write_form(seed)
    (tmp_path / "export").write_bytes(content)
    farm = farms("drafted")
    farm.folder.mkdir()
    write_folder(farm.folder, draft_fleet(farm.folder, [tmp_path / "export"]))
    config = farm.folder / "fleet.toml"
    text = config.read_text().replace('timezone = "UTC"', f'timezone = "{ZONE.key}"')
    if settings["timestamp_marks"] == "end":
        text = text.replace("# timestamp_marks", "timestamp_marks")
    if settings.get("units", {}).get("temperature_c") == "°F":
        text += ("" if "[source.units]" in text else "[source.units]\n") + 'temperature_c = "°F"\n'
    config.write_text(text)
    farm.load()
    assert_same(farm.table("scada"), table)
