"""What `check` shows and `run` warns of: unread columns, merged turbines, alarms and status codes."""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest
from typer.testing import CliRunner

from rimewatch.cli.main import build_app
from rimewatch.pipeline.loading.ingest import INGEST, input_warnings
from rimewatch.readers.parsing.states import proposed_state

START = datetime(2024, 1, 31, 20, tzinfo=UTC)
SCADA = 'kind = "scada"\nfiles = "in/*"\n'
LOG = 'kind = "status"\nfiles = "log/*"\n'
PAIRED = LOG + 'columns = { transition = "What" }\n'
PAIRED_HEAD = "timestamp,turbine_id,status,What"


def at(minute):
    return f"{START + timedelta(minutes=minute):%F %T}"


def told(farm):
    """Return what `check` prints, and the warnings that `run` and the summary give."""
    checked = CliRunner().invoke(build_app("check"), ["check", str(farm.folder)], catch_exceptions=False)
    farm.load()
    return checked.output, " ".join(input_warnings(farm.store))


def test_check_lists_every_column_and_tag_that_no_source_reads(farm):
    met = 'kind = "met"\nfiles = "in/*"\ncolumns = { wind_speed_ms = "V{height}" }'
    tags = 'kind = "scada"\nfiles = "tags/*"\ncolumns = { tag = "t", value = "v", power_kw = "P" }'
    farm.configure(SCADA, met, tags)
    extra = [f"extra {n}" for n in range(40)]
    farm.put(
        "in/a.csv", f"timestamp,turbine_id,power_kw,V80,,,{','.join(extra)}", f"{at(0)},T1,5,6,,9{',1' * 40}"
    )
    farm.put("tags/a.csv", "timestamp,turbine_id,t,v,q", f"{at(0)},T2,P,5,good", f"{at(0)},T2,Oil,50,good")
    checked = " ".join(told(farm)[0].split())
    assert f"Not read in in/a.csv: column 6, {', '.join(extra)} Not read in tags/a.csv: q, Oil " in checked


@pytest.mark.parametrize(("differing", "is_warned"), [(24, True), (7, False)])
def test_files_that_disagree_on_most_shared_rows_are_reported(farm, differing, is_warned):
    farm.configure(SCADA + 'turbine = "T1"')
    for name in "ab":
        powers = (100 + n + (name == "b" and n < differing) for n in range(24))
        farm.put(f"in/{name}.csv", "timestamp,power_kw", *(f"{at(10 * n)},{p}" for n, p in enumerate(powers)))
    warning = "in/b.csv and in/a.csv disagree on most rows that they share for T1. 24 rows are set aside"
    assert [warning in text for text in told(farm)] == [is_warned] * 2
    assert bool(input_warnings(farm.store)) == is_warned


def test_a_site_with_only_a_mast_says_so(farm):
    farm.configure('kind = "met"\nfiles = "in/*"', turbines=())
    farm.put("in/a.csv", "timestamp,wind_speed_ms", f"{at(0)},5")
    assert all("has met rows but no turbine and no SCADA" in text for text in told(farm))


def minutes(farm):
    spans = farm.rows("status_log", "start_utc", "end_utc")
    return [tuple(time and (time - START) / timedelta(minutes=1) for time in span) for span in spans]


@pytest.mark.parametrize("order", list(permutations(range(3)))[::2])
def test_raised_and_cleared_rows_pair_across_files_and_months_in_any_order(farm, order):
    farm.configure(PAIRED)
    files = [
        [
            (-9, "Cleared"),
            (0, "Raised"),
            (5, "Acknowledged"),
            (8, "Cleared"),
            (20, "Cleared"),
            (20, "Raised"),
            (30, "Raised"),
        ],
        [(30, "Raised"), (60_000, "Cleared"), (60_000, "Raised")],
        [(60_010, "Cleared"), (60_020, "Raised"), (60_030, "Raised")],
    ]
    for n in order:
        farm.put(f"log/{n}.csv", PAIRED_HEAD, *(f"{at(minute)},T1,7,{what}" for minute, what in files[n]))
        farm.load()
    assert minutes(farm) == [(0, 8), (20, 20), (30, 60_000), (60_000, 60_010), (60_020, None), (60_030, None)]
    farm.put("log/1.csv", PAIRED_HEAD)
    farm.load()
    assert minutes(farm)[2] == (30, 60_010)


@pytest.mark.parametrize("words", [("On", "Off"), ("A", "R")])
def test_rows_that_raise_and_clear_are_noticed_until_they_are_mapped(farm, words):
    farm.configure(LOG).put("log/a.csv", PAIRED_HEAD, *(f"{at(n)},T1,7,{words[n % 2]}" for n in range(8)))
    assert all('Add transition = "What"' in text for text in told(farm))
    assert "transition" not in told(farm.configure(PAIRED + "flags = { A = true, R = false }"))[1]
    assert minutes(farm) == [(0, 1), (2, 3), (4, 5), (6, 7)]


def test_codes_are_ranked_by_standstill_in_wind_and_only_those_are_warned_of(farm):
    farm.configure(SCADA, LOG + "states = { fault = [4] }")
    # By the hour: running, two stopped in wind, a calm, one stopped in wind, and running again.
    hours = ["900,8", "0,9", "0,9", "0,2", "0,9", *["900,8"] * 15]
    lines = (f"{at(10 * n)},T1,{hours[n // 6]}" for n in range(120))
    farm.put("in/a.csv", "timestamp,turbine_id,power_kw,wind_speed_ms", *lines)
    entries = [(60, 180, "1,Ice on rotor"), (180, 240, "2,Calm"), (0, 60, "3,Filter"), (240, 300, "4,Gear")]
    entries += [(240, 270, "5,Brake on"), (170, 1200, "6,Lamp")]
    lines = (f"T1,{at(start)},{at(end)},{text}" for start, end, text in entries)
    moment = f"T1,{at(-6)},,7,Start"
    farm.put("log/a.csv", "turbine_id,timestamp,timestamp_end,status,message", moment, *lines)
    checked, warned = told(farm)
    table = [" ".join(line.split()) for line in checked.partition("text\n")[2].splitlines()[:7]]
    assert table == [
        "1 2.0 2.0 GUESS: icing Ice on rotor",
        "6 1.2 17.2 - Lamp",
        "4 1.0 1.0 fault Gear",
        "5 0.5 0.5 - Brake on",
        "2 - 1.0 - Calm",
        "3 0.0 1.0 - Filter",
        "7 - 0.1 - Start",
    ]
    assert all("[source.states]: 1 (Ice on rotor, 2.0 h). " in text for text in (checked, warned))
    assert told(farm.configure(SCADA, LOG + "states = { fault = [4], icing = [1] }"))[1] == ""


@pytest.mark.parametrize(
    ("state", "texts"),
    [
        ("icing", "Icing (anemometer)|Ice detected|Eisansatz|叶片结冰"),
        ("heating", "De-icing active"),
        ("fault", "Grid loss|Netzfehler|Pitch device error"),
        ("maintenance", "Service mode|Manual stop - on site"),
        ("curtailment", "Noise reduction|Power limitation"),
        ("running", "System OK|No error"),
        (None, "Ice sensor defect|No ice|Wind < start wind|Price signal"),
    ],
)
def test_states_are_proposed_from_words(state, texts):
    assert {proposed_state(text) for text in texts.split("|")} == {state}


def test_files_are_read_again_when_the_reader_changes(farm, monkeypatch):
    farm.put("in/a.csv", "# Time zone: Etc/GMT-2", "timestamp,turbine_id,power_kw", f"{at(120)},T1,5")
    with monkeypatch.context() as older:
        older.setattr("rimewatch.readers.parsing.titles.stated_clock", lambda *_: (None, None))
        older.setitem(vars(INGEST.lineage), "version", 0)
        assert farm.load() == START + timedelta(hours=2)
    farm.load()
    assert farm.rows("scada", "time_utc") == [(START,)]


def test_check_survives_an_ascii_locale(farm):
    farm.put("in/a.csv", "timestamp,turbine_id,temperature_c,Öl 温", f"{at(0)},T1,-3,5")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "rimewatch", "check", farm.folder], env=ascii_only, capture_output=True
    )
    assert done.returncode == 0
    assert b"-3 to -3 degC" in done.stdout
    assert b"Ol \\u6e29" in done.stdout
