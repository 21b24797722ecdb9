import csv
import io
import json
import os
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import duckdb
import polars as pl
import pytest

from rimewatch.cli.sql import Format, sql
from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.catalog import connect, public_tables, publish
from rimewatch.warehouse.cleaning import delete_old_files
from rimewatch.warehouse.manifest import FORMAT_VERSION, SiteRecord
from rimewatch.warehouse.schema import Column
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse, writing
from rimewatch.warehouse.stored_files import DamagedFileError
from rimewatch.warehouse.tables.measurements import SCADA
from tests.fleets import copy, query, rimewatch

JANUARY, FEBRUARY, MARCH = (datetime(2024, month, 1, tzinfo=UTC) for month in (1, 2, 3))


def rows(*times, power_kw=1.0):
    return pl.DataFrame({"turbine_id": "t", "time_utc": list(times), "power_kw": power_kw})


def write(folder, frame, table=SCADA, site="a", start=None):
    with writing(folder) as warehouse:
        store = warehouse.site(site)
        store.replace(table, frame, start)
        warehouse.commit(store)
        return publish(warehouse)


@pytest.fixture
def folder(tmp_path):
    # Quotes break SQL, brackets are globs, and key=value looks like a partition.
    path = tmp_path / "it's [1] site_id=x"
    path.mkdir()
    write(path, rows(JANUARY, FEBRUARY))
    return path


def test_replacing_a_span_keeps_the_rest_and_rewrites_only_its_months(folder):
    store = Warehouse(folder).site("a")
    january = store.record.tables["scada"]["2024-01"]
    store.replace(
        SCADA, rows(FEBRUARY + timedelta(days=2), MARCH, power_kw=2.0), FEBRUARY + timedelta(days=1)
    )
    assert store.read(SCADA)["power_kw"].to_list() == [1, 1, 2, 2]
    assert store.read(SCADA, FEBRUARY, MARCH).height == 2
    assert store.span(SCADA) == (JANUARY, MARCH)
    assert store.record.tables["scada"]["2024-01"] == january


def test_holding_months_back_gives_the_same_files_with_fewer_writes(tmp_path):
    def load(store):
        for day in range(0, 70, 10):
            start = JANUARY + timedelta(day)
            fresh = rows(*(start + timedelta(k) for k in range(13)), power_kw=float(day))
            store.replace(SCADA, pl.concat([fresh, fresh.with_columns(turbine_id=pl.lit("s"))]), start)
            yield store.read(SCADA, columns=["power_kw"]).rows(), store.span(SCADA), store.row_count(SCADA)

    plain, holding = (SiteStore(tmp_path / name, "a", SiteRecord()) for name in ("plain", "holding"))
    with holding.holding_last_months():
        assert list(load(holding)) == list(load(plain))
    assert holding.record == plain.record
    written = [len(list(store.folder.rglob("*.parquet"))) for store in (holding, plain)]
    assert written[0] < written[1]


def test_rows_outside_the_span_and_unknown_columns_are_refused(folder):
    store = Warehouse(folder).site("a")
    with pytest.raises(ValueError, match="outside"):
        store.replace(SCADA, rows(JANUARY), FEBRUARY)
    with pytest.raises(ValueError, match="colour"):
        store.replace(SCADA, rows(JANUARY).with_columns(colour=1))


def test_changes_count_only_once_committed_and_show_only_once_published(folder):
    with writing(folder) as warehouse:
        store = warehouse.site("a")
        store.replace(SCADA, rows(MARCH))
        assert Warehouse(folder).row_count(SCADA) == 2
        warehouse.commit(store)
        assert Warehouse(folder).row_count(SCADA) == 1
        assert query(folder, "SELECT count(*) FROM scada") == [(2,)]
        assert publish(warehouse)
    assert query(folder, "SELECT time_utc FROM scada") == [(datetime(2024, 3, 1),)]
    assert not write(folder, rows(MARCH))


def test_a_step_stays_stale_from_its_earliest_mark(folder):
    store = Warehouse(folder).site("a")
    for since in (FEBRUARY, JANUARY, MARCH):
        store.mark_stale("step", since)
    assert store.stale_since("step") == JANUARY


def test_a_damaged_file_is_never_read_as_data(folder):
    store = Warehouse(folder).site("a")
    store.write_blob("model", b"weights")
    (store.folder / store.record.blobs["model"]["path"]).write_bytes(b"weighty")
    with pytest.raises(DamagedFileError, match=r"model-.* is damaged"):
        store.read_blob("model")


def test_every_public_table_is_there_with_its_types_and_comments(folder):
    columns = query(folder, "SELECT table_name, column_name, data_type, comment FROM duckdb_columns()")
    views = query(folder, "SELECT view_name, comment FROM duckdb_views()")
    for table in public_tables():
        assert (table.name, table.description) in views
        assert [row[1:] for row in columns if row[0] == table.name] == [
            (c.name, c.type, c.description) for c in table.columns
        ]
    assert query(folder, "SELECT count(*) FROM events") == [(0,)]
    assert query(folder, "FROM warehouse_format") == [(FORMAT_VERSION,)]
    assert query(folder, "SELECT DISTINCT site_id FROM scada") == [("a",)]


def test_times_are_utc_whatever_the_clients_zone(folder):
    found = query(folder, "SET TimeZone = 'Asia/Tokyo'; SELECT min(time_utc)::VARCHAR FROM scada")
    assert found == [("2024-01-01 00:00:00",)]


def test_the_catalog_has_a_storage_format_that_duckdb_1_5_opens(folder):
    [(tags,)] = query(folder, "SELECT tags FROM duckdb_databases() WHERE NOT internal")
    assert tags["storage_version"].startswith("v1.2")


def test_files_with_an_older_column_set_are_still_read(folder):
    older = replace(
        SCADA, columns=(*SCADA.columns[:3], Column("power_kw", "FLOAT", ""), Column("gone", "BIGINT", ""))
    )
    write(folder, rows(MARCH, power_kw=5.0), older, site="b")
    assert query(folder, "SELECT sum(power_kw), count(wind_speed_ms) FROM scada") == [(7, 0)]
    assert Warehouse(folder).site("b").read(SCADA).select("power_kw", "wind_speed_ms").rows() == [(5, None)]


def test_a_newer_format_is_refused_and_left_alone(folder):
    for name in ("manifest.json", "published.json"):
        path = folder / "warehouse" / name
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": FORMAT_VERSION + 1}))
    (folder / "fleet.toml").write_text('[[site]]\nid = "a"')
    before = sorted(folder.rglob("*"))
    for arguments in (["run", folder], ["verify", folder], ["sql", folder, "SELECT 1"]):
        result = rimewatch(*arguments)
        assert result.returncode == 1
        assert f"format version {FORMAT_VERSION + 1}" in result.stderr and "Upgrade" in result.stderr
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("{")])
def test_a_lost_manifest_is_not_taken_for_an_empty_warehouse(folder, harm):
    harm(folder / "warehouse" / "manifest.json")
    with pytest.raises(RimewatchError, match=r"manifest\.json is (missing|damaged).*backup"):
        Warehouse(folder)


def test_a_copy_reads_its_own_files_at_once(folder, tmp_path):
    twin = copy(folder, tmp_path / "twin")
    folder.rename(tmp_path / "away")
    with connect(twin) as connection:
        assert connection.execute("SELECT count(*) FROM scada").fetchall() == [(2,)]


def test_a_client_that_opens_the_catalog_for_writing_blocks_nobody(folder):
    with duckdb.connect(folder / "warehouse" / "fleet.duckdb") as careless:
        careless.execute("DROP VIEW events")
        assert rimewatch("sql", folder, "--format", "csv", "SELECT count(*) n FROM events").stdout == "n\n0\n"
        assert write(folder, rows(MARCH))
    assert query(folder, "SELECT count(*) FROM events") == [(0,)]


def test_replaced_files_outlast_the_grace_period_counted_from_their_replacement(folder):
    long_ago = time.time() - 1e6
    for path in (folder / "warehouse").rglob("*.*"):
        os.utime(path, (long_ago, long_ago))
    with connect(folder) as reader:
        write(folder, rows(FEBRUARY, power_kw=9.0), start=FEBRUARY)
        with writing(folder) as warehouse:
            assert delete_old_files(warehouse, timedelta(hours=1)) == 0
            assert reader.execute("SELECT sum(power_kw) FROM scada").fetchall() == [(2,)]
            assert delete_old_files(warehouse, timedelta(0)) == 2  # February and the first catalog
    assert query(folder, "SELECT sum(power_kw) FROM scada") == [(10,)]


def test_sql_prints_csv_json_and_a_table(folder):
    text = "SELECT time_utc, power_kw, status, 'a,\"b\"' AS odd, true AS yes FROM scada ORDER BY 1 LIMIT 1"
    in_tokyo = {**os.environ, "TZ": "Asia/Tokyo"}
    printed = {
        f: rimewatch("sql", folder, "--format", f, text, env=in_tokyo).stdout
        for f in ("csv", "json", "table")
    }
    assert list(csv.reader(io.StringIO(printed["csv"]))) == [
        ["time_utc", "power_kw", "status", "odd", "yes"],
        ["2024-01-01T00:00:00Z", "1.0", "", 'a,"b"', "true"],
    ]
    assert json.loads(printed["json"]) == [
        {"time_utc": "2024-01-01T00:00:00Z", "power_kw": 1, "status": None, "odd": 'a,"b"', "yes": True}
    ]
    assert printed["table"].splitlines()[2].split() == ["2024-01-01T00:00:00Z", "1.0", 'a,"b"', "true"]


@pytest.mark.parametrize("has_moved", [False, True])
def test_sql_runs_any_query_and_writes_no_file(folder, has_moved, monkeypatch, capsys):
    folder = folder.rename(folder.with_name("moved")) if has_moved else folder
    monkeypatch.chdir(folder)
    (folder / "mine.csv").write_text("mine")
    stored = str(next(folder.rglob("*.parquet"))).replace("'", "''")
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    for text in (
        "DROP VIEW scada",
        "SELECT 1; COPY scada TO 'x.csv'",
        "EXPLAIN ANALYZE COPY scada TO 'mine.csv'",
        f"/* å */ EXPLAIN ANALYZE COPY (SELECT 1) TO '{stored}' (USE_TMP_FILE false)",
        "EXPORT DATABASE 'out'",
        "ATTACH 'new.duckdb' AS new (READ_ONLY false)",
        "PRAGMA profiling_output = 'mine.csv'",
        "SET enable_external_access = true",
    ):
        with pytest.raises(RimewatchError, match="read-only"):
            sql(folder, text)
    with connect(folder, is_sealed=True) as connection, pytest.raises(duckdb.PermissionException):
        connection.execute("EXPLAIN ANALYZE COPY scada TO 'mine.csv'")
    with pytest.raises(RimewatchError, match='Did you mean "scada"'):
        sql(folder, "FROM skada")
    pivot = "PIVOT (SELECT turbine_id, power_kw FROM scada) ON turbine_id USING sum(power_kw)"
    for text in (f"({pivot})", f"-- by turbine\n{pivot}", "SELECT 2.0 t WHERE 'copy it to me' != ''"):
        sql(folder, text, Format.CSV)
        assert capsys.readouterr().out == "t\n2.0\n"
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


@pytest.mark.parametrize(
    ("arguments", "allowed"), [(["--help"], set()), (["sql", ".", "SELECT 1"], {"duckdb"})]
)
def test_quick_commands_import_no_heavy_library(folder, arguments, allowed):
    result = rimewatch(*arguments, cwd=folder, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in imported
    assert imported & {"dagster", "duckdb", "numpy", "pandas", "polars", "rimewatch.fleet.config"} == allowed
