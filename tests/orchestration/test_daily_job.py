import os
import subprocess
import sys
import time
from datetime import date

import dagster as dg
import pytest
import yaml

from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.definitions import build_definitions
from rimewatch.orchestration.instance import open_instance
from rimewatch.warehouse.catalog import public_tables
from rimewatch.warehouse.store import Warehouse
from tests.fleets import (
    CHECKOUT,
    add_settings,
    query,
    rimewatch,
    run,
    run_well,
    tables,
)

READER = """
import duckdb, select, sys
ask = "SELECT (SELECT count(*) FROM scada), (SELECT count(*) FROM intervals)"
held = duckdb.connect(sys.argv[1], read_only=True)
seen = [held.execute(ask).fetchone()]
print("open", flush=True)
while not select.select([sys.stdin], [], [], 0.1)[0]:
    seen.append(held.execute(ask).fetchone())
seen.append(held.execute(ask).fetchone())
held.close()
print(len(seen) > 5, set(seen), duckdb.connect(sys.argv[1], read_only=True).execute(ask).fetchone())
"""


def test_a_second_process_keeps_its_state_while_a_run_goes_through(tiny_behind, tiny_states):
    command = [sys.executable, "-c", READER, tiny_behind / "warehouse" / "fleet.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        assert reader.stdout.readline() == "open\n"
        run_well(tiny_behind)
        printed, _ = reader.communicate("stop\n")
    before, after = (
        (state["scada"][0], state["intervals"][0]) for state in (tiny_states.before, tiny_states.after)
    )
    assert before != after
    assert printed == f"True { ({before}) } {after}\n"


def test_a_run_with_nothing_new_changes_nothing_and_imports_no_model_library(current):
    run_well(current)  # A copy's files are new to it.
    manifest = (current / "warehouse" / "manifest.json").read_bytes()
    result = rimewatch("run", current, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert result.returncode == 0 and "Nothing new." in result.stdout
    assert (current / "warehouse" / "manifest.json").read_bytes() == manifest
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "dagster" in imported
    assert not imported & {"great_expectations", "matplotlib", "pandas", "sklearn", "xgboost"}


def test_recomputing_from_a_day_redoes_the_work_and_gives_the_same_tables(current, states):
    heard = run_well(current, recompute_from=date(2024, 9, 20))
    assert any(line.startswith("Analysing: 2 sites") for line in heard.lines)
    assert tables(current) == states.after


def test_a_refused_file_fails_the_command_and_the_others_load(tiny_behind, tiny_states):
    (tiny_behind / "inbox" / "scada" / "north" / "notes.csv").write_text("these,are\nno,data\n")
    heard = run(tiny_behind)
    assert not heard.went_well
    assert len(heard.errors) == 1 and "north/notes.csv was refused" in heard.errors[0]
    assert tables(tiny_behind)["intervals"] == tiny_states.after["intervals"]


def test_a_mistyped_rating_is_warned_of_and_blocks_nothing(current, states):
    path = current / "fleet.toml"
    path.write_text(path.read_text().replace("rated_power_kw = 2050", "rated_power_kw = 205", 1))
    heard = run_well(current)
    assert any(line.startswith("north-01") and "rated_power_kw (205)" in line for line in heard.warnings)
    south = "SELECT count(*), sum(loss_kwh::DECIMAL) FROM events WHERE site_id = 'south'"
    assert query(current, south) == query(states.later, south)
    with open_instance(current) as instance:
        [latest] = instance.get_runs(limit=1)
        logged = instance.all_logs(latest.run_id, of_type=dg.DagsterEventType.ASSET_CHECK_EVALUATION)
    checks = [entry.dagster_event.event_specific_data for entry in logged]
    failed = {(check.asset_key.path[0], check.check_name) for check in checks if not check.passed}
    assert {("scada", "values_in_range"), ("data_warnings", "ratings_and_units_plausible")} <= failed
    assert ("files", "no_file_refused") not in failed


def test_a_removed_site_keeps_its_rows_and_a_renamed_one_counts_once(tiny_current, tiny_states):
    path = tiny_current / "fleet.toml"
    blocks = path.read_text().split("\n\n")
    path.write_text("\n\n".join(block for block in blocks if "south" not in block or block.startswith("#")))
    assert "south is no longer in fleet.toml" in run_well(tiny_current).warnings[0]
    assert query(tiny_current, "SELECT site_id FROM sites WHERE is_retired") == [("south",)]
    assert tables(tiny_current) | {"sites": None} == tiny_states.after | {"sites": None}

    path.write_text("\n\n".join(blocks).replace('"south"', '"sud"'))
    run_well(tiny_current)
    assert query(tiny_current, "SELECT DISTINCT site_id FROM intervals ORDER BY 1") == [("north",), ("sud",)]
    assert tables(tiny_current)["intervals"][0] == tiny_states.after["intervals"][0]
    assert Warehouse(tiny_current).site("south").record.tables["scada"]


def test_old_files_catalogs_and_dagster_records_are_deleted(tiny_behind, tiny_states):
    add_settings(tiny_behind, "[run]\nkeep_old_files_hours = 0\nkeep_runs_days = 0.000001")
    run_well(tiny_behind)
    folder = tiny_behind / "warehouse"
    listed = {
        file["path"] for site in Warehouse(tiny_behind).manifest.sites.values() for file in site.files()
    }
    assert {str(path.relative_to(folder)) for path in folder.glob("data/*/*/*")} == listed
    assert len(list(folder.glob("catalogs/*"))) == 1
    assert tables(tiny_behind) == tiny_states.after
    with open_instance(tiny_behind) as instance:
        [only] = instance.get_runs()
        key = dg.AssetCheckKey(dg.AssetKey("scada"), "values_in_range")
        history = instance.event_log_storage.get_asset_check_execution_history(key, 10)
    assert [record.run_id for record in history] == [only.run_id]
    assert {path.stem for path in tiny_behind.glob(".dagster/history/runs/*.db")} == {"index", only.run_id}


def test_every_table_is_an_asset_with_description_schema_and_row_count(current, states):
    specs = {spec.key.path[0]: spec for spec in build_definitions(current).resolve_all_asset_specs()}
    assert all(spec.description for spec in specs.values())
    for table in public_tables():
        assert [
            c.name for c in specs[table.name].metadata["dagster/column_schema"].columns
        ] == table.column_names
    assert {dep.asset_key.path[0] for dep in specs["scores"].deps} >= {"baselines"}
    with open_instance(current) as instance:
        latest = instance.get_latest_materialization_event(dg.AssetKey("scada")).asset_materialization
        assert latest.metadata["dagster/row_count"].value == states.after["scada"][0]
        assert "2024-10-03" in instance.get_materialized_partitions(dg.AssetKey("daily_summary"))


def test_the_instance_uses_the_root_configuration_under_the_fleets_own(tmp_path):
    (tmp_path / "dagster.yaml").write_text("run_retries: {enabled: true, max_retries: 2}")
    root = yaml.safe_load((CHECKOUT / "dagster.yaml").read_text())
    with open_instance(tmp_path) as instance:
        assert not instance.telemetry_enabled
        assert instance.get_settings("retention") == root["retention"]
        assert instance.run_retries_max_retries == 2


def test_a_storage_that_cannot_be_opened_is_explained(tmp_path):
    storage = "storage: {postgres: {postgres_url: {env: RIMEWATCH_NEVER_SET}}}"
    (tmp_path / "dagster.yaml").write_text(storage)
    with pytest.raises(RimewatchError, match=r"dagster\.yaml names cannot be opened: .*(postgres|NEVER_SET)"):
        open_instance(tmp_path)


def test_a_variable_that_is_not_set_is_named_without_a_stack_trace(tmp_path):
    (tmp_path / "dagster.yaml").write_text("storage: {sqlite: {base_dir: {env: RIMEWATCH_NEVER_SET}}}")
    with pytest.raises(RimewatchError, match=r"(?s)needs correcting.*RIMEWATCH_NEVER_SET") as caught:
        open_instance(tmp_path)
    assert ".py" not in str(caught.value)


def test_the_schedule_is_on_and_follows_fleet_toml(tiny_current):
    add_settings(tiny_current, '[run]\ndaily_at = "05:30"\ntimezone = "Europe/Oslo"')
    schedule = build_definitions(tiny_current).resolve_schedule_def("every_morning")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("30 5 * * *", "Europe/Oslo")
    assert schedule.default_status == dg.DefaultScheduleStatus.RUNNING
    with open_instance(tiny_current) as instance:
        [request] = schedule.evaluate_tick(dg.build_schedule_context(instance)).run_requests
    assert request.tags["rimewatch/trigger"] == "schedule"


@pytest.mark.filterwarnings("ignore::dagster.BetaWarning")
def test_the_sensor_asks_once_for_each_change(tiny_behind):
    definitions = build_definitions(tiny_behind)
    sensor = definitions.resolve_sensor_def("new_files")
    assert sensor.default_status == dg.DefaultSensorStatus.RUNNING
    with open_instance(tiny_behind) as instance:

        def tick(cursor):
            context = dg.build_sensor_context(instance=instance, cursor=cursor, definitions=definitions)
            result = sensor.evaluate_tick(context)
            return len(result.run_requests), result.cursor

        asked, cursor = tick(None)
        assert (asked, tick(cursor)[0]) == (1, 0)
        # The files are still not loaded, so after a while it asks again.
        assert tick(f"{cursor.split()[0]} {time.time() - 3600}")[0] == 1
        (tiny_behind / "inbox" / "scada" / "south" / "2024-09-03.csv").rename(tiny_behind / "aside.csv")
        asked, cursor = tick(cursor)
        (tiny_behind / "aside.csv").rename(tiny_behind / "inbox" / "scada" / "south" / "2024-09-03.csv")
        assert (asked, tick(cursor)[0]) == (1, 1)
