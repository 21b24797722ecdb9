import csv
import json
import shutil
from datetime import UTC, datetime, timedelta

import duckdb
import polars as pl
import pytest
from typer.testing import CliRunner

from rimewatch.cli.main import build_app
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.last_run import LastRun, write_last_run
from rimewatch.reports.fleet_status import read_status, status_lines
from rimewatch.warehouse.catalog import public_tables
from rimewatch.warehouse.tables.measurements import FILES, STATUS_LOG
from tests.reports.ledger_by_hand import Spell, at

TEXTS = ["=cmd()", "+1+1", "-2+3", "@x", " =1", "-5", 'it\'s, "ok"\n']


def test_status_gives_freshness_open_events_and_refused_files(farm):
    spells = [Spell("N1", "icing", at(5, 12), at(9)), Spell("N1", "downtime", at(2), at(3))]
    farm.load(at(6), spells, ends={"south": at(3), "N2": at(4)})
    farm.put("south", FILES, [{"path": "in/\x1b[2Ja.csv", "outcome": "refused", "message": "It is empty."}])
    assert [" ".join(line.split()) for line in status_lines(read_status(farm.folder, farm.fleet, at(6, 6)))][
        1:
    ] == [
        "north 2 6 Jan 2025 00:00 6.0 h no data from N2",
        "south 1 3 Jan 2025 00:00 3.2 days stale",
        "",
        "Open events: 1",
        "N1 icing since 5 Jan 2025 12:00 3.6 MWh",
        "",
        "Refused files: 1",
        "in/ [2Ja.csv: It is empty.",
    ]


def test_status_before_the_first_run_writes_nothing(farm, command):
    assert "Start with: rimewatch run" in command("status", farm.folder)
    assert [path.name for path in farm.folder.iterdir()] == ["fleet.toml"]


def test_status_gives_a_monitor_json_and_an_exit_code(farm):
    def ask(*flags):
        result = CliRunner().invoke(build_app("status"), ["status", str(farm.folder), *flags])
        return result.exit_code, json.loads(result.stdout) if "json" in flags else result.stdout

    def problems(**last_run):
        write_last_run(farm.folder, LastRun(**last_run))
        code, report = ask("--format", "json", "--check")
        assert code == ask("--check")[0] == (not report["ok"]) == bool(report["problems"])
        assert ask()[0] == ask("--format", "json")[0] == 0
        return report["problems"]

    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    began = now - timedelta(hours=2)
    farm.load(now, [Spell("N1", "icing", began, now)], start=now - timedelta(days=3))
    (farm.folder / ".dagster").mkdir()
    assert problems() == ["No good run is on record."]
    assert problems(outcome="good", last_good_utc=now - timedelta(hours=24)) == []
    report = ask("--format", "json")[1]
    assert report["sites"][0]["data_until_utc"] == f"{now:%Y-%m-%dT%H}:00:00Z"
    assert [(event["turbine_id"], event["loss_kwh"]) for event in report["open_events"]] == [("N1", 600)]
    [dead_daemon] = problems(outcome="good", last_good_utc=now - timedelta(hours=27))
    assert "Check that the daemon or cron is running" in dead_daemon
    assert problems(outcome="failed", cause="No room.", last_good_utc=now) == [
        "The last run failed: No room."
    ]
    assert "The last run failed: No room." in ask()[1]

    farm.load(now, start=now - timedelta(days=4), ends={"south": now - timedelta(days=3)})
    farm.put("north", FILES, [{"path": "a.csv", "outcome": "refused"}])
    assert problems(last_good_utc=now) == [
        "The data of south is older than 48 hours.",
        "Refused files: a.csv.",
    ]
    (farm.folder / "warehouse" / "manifest.json").write_text("{")
    code, broken = ask("--format", "json")
    assert (code, broken.keys()) == (1, report.keys()) and "is damaged" in broken["problems"][0]


@pytest.fixture
def logged(farm):
    rows = [{"turbine_id": "N1", "start_utc": at(1, n), "message": text} for n, text in enumerate(TEXTS)]
    farm.load(at(3)).put("north", STATUS_LOG, rows)
    farm.publish()
    return farm.folder


def test_the_duckdb_file_needs_no_other(logged, command):
    target = logged / "it's here" / "copy.duckdb"
    command("export", logged, target)
    shutil.rmtree(logged / "warehouse")
    with duckdb.connect(target, read_only=True) as copy:
        tables = dict(copy.execute("SELECT table_name, comment FROM duckdb_tables()").fetchall())
        assert tables == {table.name: table.description for table in public_tables()}
        assert copy.execute("SELECT sum(produced_kwh) FROM intervals").fetchone() == (3 * 2 * 14400,)
        assert [row[0] for row in copy.execute("SELECT message FROM status_log").fetchall()] == TEXTS
    assert list(target.parent.iterdir()) == [target]


def test_parquet_is_exact_and_csv_holds_no_formula(logged, command):
    out = logged / "out"
    command("export", logged, out, "--format", "parquet", "--table", "status_log")
    assert [path.name for path in out.iterdir()] == ["status_log.parquet"]
    assert pl.read_parquet(out / "status_log.parquet")["message"].to_list() == TEXTS
    assert len(command("export", logged, out).splitlines()) == len(public_tables())
    with (out / "status_log.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["message"] for row in rows] == [f"'{text}" for text in TEXTS[:5]] + TEXTS[5:]
    assert rows[1]["start_utc"] == "2025-01-01T01:00:00Z"


def test_export_replaces_a_file_only_when_told(logged, command):
    target = logged / "copy.duckdb"
    target.write_text("mine")
    with pytest.raises(RimewatchError, match="--overwrite"):
        command("export", logged, target)
    assert target.read_text() == "mine"
    command("export", logged, target, "--overwrite", "--table", "events")
    assert b"DUCK" in target.read_bytes()[:20]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["out", "--table", "event; --"], "There is no table"),
        (["warehouse/fleet.duckdb", "--overwrite"], "inside the warehouse"),
        (["events.csv"], "Name a folder"),
        (["fleet.toml"], "cannot be written"),
    ],
)
def test_a_wrong_export_is_explained(logged, command, arguments, expected):
    with pytest.raises(RimewatchError, match=expected):
        command("export", logged, logged / arguments[0], *arguments[1:])
