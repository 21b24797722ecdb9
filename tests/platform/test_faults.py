import os
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from datetime import date

import dagster as dg
import polars as pl
import psutil
import pytest

from rimewatch.assets.session import Session
from rimewatch.assets.steps.ingest import INGEST
from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.instance import UNFINISHED, open_instance
from rimewatch.orchestration.workers import LocalWorkers
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import Warehouse, writing
from rimewatch.warehouse.tables.ledger import EVENTS
from rimewatch.warehouse.verification import ledger_faults
from tests.platform.fleets import COMMAND, add_settings, query, rimewatch, run, run_well, tables

# RIMEWATCH_KILLS=30 runs the whole set.
KILLS = int(os.environ.get("RIMEWATCH_KILLS", "3"))
# A moment is a line of the run's output and some CPU time after it, so it keeps its place on a busy machine.
LANDMARKS = (("Validating", 3), ("Writing pages", 1), ("Loading", 0.3), ("Analysing", 1.5), ("", 3))


def cpu_s(process):
    """Include the workers, whether they are at work or have ended."""
    total = sum(process.cpu_times()[:4])
    for worker in process.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(worker.cpu_times()[:2])
    return total


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_run_leaves_a_whole_state_and_the_next_run_finishes(behind, states, seed):
    landmark, longest_s = LANDMARKS[seed % len(LANDMARKS)]
    if not landmark:
        shutil.rmtree(behind / ".dagster")
    if seed % 4 == 2:
        add_settings(behind, "[run]\nworkers = 2")
    with subprocess.Popen([*COMMAND, "run", behind], stdout=subprocess.PIPE, text=True) as victim:
        assert not landmark or any(line.startswith(landmark) for line in victim.stdout)
        process = psutil.Process(victim.pid)
        moment_s = cpu_s(process) + random.Random(seed).uniform(0, longest_s)
        while cpu_s(process) < moment_s and victim.poll() is None:
            time.sleep(0.02)
        workers = process.children()
        victim.kill()
    assert victim.returncode == -signal.SIGKILL
    assert tables(behind) in (states.before, states.after)

    run_well(behind)
    assert tables(behind) == states.after
    assert (behind / "reports" / "daily" / "2024-10-03.html").exists()
    with open_instance(behind) as instance:
        assert instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)) == []
    assert [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE] == []


def test_two_runs_started_together_take_turns(behind, states):
    shutil.rmtree(behind / ".dagster")
    with writing(behind):
        both = [subprocess.Popen([*COMMAND, "run", behind], stdout=subprocess.PIPE, text=True) for _ in "ab"]
        assert [process.stdout.readline() for process in both] == ["Waiting for another run to finish.\n"] * 2
    printed = [process.communicate()[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert sorted("Nothing new." in text for text in printed) == [False, True]
    assert tables(behind) == states.after
    with open_instance(behind) as instance:
        assert [record.is_success for record in instance.get_runs()] == [True, True]


def test_a_disk_that_takes_no_more_ends_with_a_clear_message_and_loses_nothing(behind, states):
    # A limit on file size makes writes fail halfway, as a full disk does, and needs no privileges.
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    full = (2000, usual[1])
    result = rimewatch("run", behind, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, full))
    assert result.returncode == 1 and "Free disk space" in result.stderr and "Traceback" not in result.stderr

    # That stopped at Dagster's own records. Now the warehouse's files.
    with writing(behind) as warehouse:
        session = Session(load_fleet(behind), warehouse, LocalWorkers())
        resource.setrlimit(resource.RLIMIT_FSIZE, full)
        try:
            with pytest.raises(RimewatchError, match=r"manifest\.json cannot be written.*Free disk space"):
                session.advance(INGEST, "Loading", lambda _: None)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert ["Free disk space" in failed.cause for failed in session.failures.values()] == [True, True]
    assert not list(behind.rglob("*.partial"))
    assert tables(behind) == states.before
    run_well(behind)
    assert tables(behind) == states.after


def damage(folder, site_id, table):
    store = Warehouse(folder).site(site_id)
    files = store.record.tables[table] if table else store.record.blobs
    paths = [store.folder / file["path"] for file in files.values()]
    for path in paths:
        path.write_bytes(path.read_bytes()[:-20])
    return paths


def test_damaged_results_are_named_and_can_be_worked_out_again(current, states):
    found = Warehouse(current).site("north").record.tables
    names = [name for name in ("row_flags", "baselines", "scores", "intervals", "events") if found.get(name)]
    paths = [path for name in names for path in damage(current, "north", name)]
    result = rimewatch("verify", current)
    assert result.returncode == 1 and all(path.name in result.stderr for path in paths)
    assert "--from 1970-01-01" in result.stderr
    run_well(current, recompute_from=date(1970, 1, 1))
    assert tables(current) == states.after
    assert rimewatch("verify", current).returncode == 0


def test_a_damaged_model_file_is_made_again(behind, states):
    assert damage(behind, "north", None)
    run_well(behind)
    assert tables(behind) == states.after


def test_damaged_measurements_fail_their_site_by_name_until_they_are_restored(behind, states):
    [path] = damage(behind, "north", "scada")
    heard = run(behind)
    assert not heard.went_well and f"{path} is damaged" in heard.errors[0]
    south = "SELECT count(*) FROM intervals WHERE site_id = 'south'"
    assert query(behind, south) == query(states.later, south)
    assert "backup" in rimewatch("verify", behind).stderr
    shutil.copy(states.earlier / path.relative_to(behind), path)
    run_well(behind)
    assert tables(behind) == states.after


def test_verify_finds_sums_that_differ_from_the_ledger(current):
    with writing(current) as warehouse:
        store = warehouse.site("north")
        assert list(ledger_faults(store)) == []
        store.replace(EVENTS, store.read(EVENTS).with_columns(pl.col("loss_kwh") + 1))
        warehouse.commit(store)
        publish(warehouse)
    result = rimewatch("verify", current)
    assert result.returncode == 1 and "north: events is not the sum of intervals" in result.stderr


def test_a_moved_folder_is_read_at_once_and_published_anew_by_the_next_run(current, states):
    moved = current.rename(current.with_name("moved här"))
    count = rimewatch("sql", moved, "--format", "csv", "SELECT count(*) n FROM scada").stdout
    assert count == f"n\n{states.after['scada'][0]}\n"
    assert "moved or copied" in rimewatch("verify", moved).stderr
    assert not any(line.startswith("Analysing") for line in run_well(moved).lines)
    assert tables(moved) == states.after


def test_an_error_in_one_turbines_model_lets_other_sites_finish_and_fails_the_run(
    behind, states, monkeypatch
):
    from rimewatch.models import cycle
    from rimewatch.reports import delivery

    sound, alerts = cycle.analyse_cycle, []

    def faulty(*arguments):
        if "north-02" in arguments[1]["turbine_id"]:
            raise FloatingPointError("overflow in north-02")
        return sound(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(cycle, "analyse_cycle", faulty)
        patch.setattr(delivery, "alert_failure", lambda folder, fleet, text: alerts.append(text))
        heard = run(behind)
    assert not heard.went_well
    assert "Site north failed at analyse: FloatingPointError: overflow in north-02" in heard.errors[0]
    assert len(alerts) == 1 and "overflow in north-02" in alerts[0]
    last_days = "SELECT site_id, max(day)::VARCHAR FROM turbine_days GROUP BY 1 ORDER BY 1"
    assert query(behind, last_days) == [("north", "2024-09-28"), ("south", "2024-10-03")]
    assert any(line.startswith("Summary") for line in heard.lines)
    with open_instance(behind) as instance:
        assert instance.get_runs(limit=1)[0].is_failure
    run_well(behind)
    assert tables(behind) == states.after
