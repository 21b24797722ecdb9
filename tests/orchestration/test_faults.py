import os
import random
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

from rimewatch.cli.verify import verify
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.instance import UNFINISHED, open_instance
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import Warehouse, writing
from rimewatch.warehouse.tables.ledger import EVENTS
from rimewatch.warehouse.verification import ledger_faults
from tests.fleets import COMMAND, add_settings, damage, rimewatch, run_well, tables

# RIMEWATCH_KILLS=30 runs the whole set.
KILLS = int(os.environ.get("RIMEWATCH_KILLS", "3"))
# A moment is a line of the run's output and some CPU time after it, so it keeps its place on a busy machine.
LANDMARKS = (("Validating", 3), ("Writing pages", 0.6), ("Loading", 0.3), ("Analysing", 1), ("", 3))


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
        # This also shows that a pool of processes gives the same tables.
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

    heard = run_well(behind)
    assert seed != 2 or any(line.startswith("Analysing: 2 sites") for line in heard.lines)
    assert tables(behind) == states.after
    assert (behind / "reports" / "daily" / "2024-10-03.html").exists()
    with open_instance(behind) as instance:
        assert instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)) == []
    assert [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE] == []


def test_a_run_with_workers_ends_without_a_warning(behind, states):
    add_settings(behind, "[run]\nworkers = 2")
    # With text output, a slow machine also prints its progress there.
    result = rimewatch("run", behind, "--format", "json")
    assert (result.returncode, result.stderr) == (0, "")
    assert tables(behind) == states.after


@pytest.mark.slow
def test_two_runs_started_together_take_turns(watched, tiny_states):
    folder = watched.folder
    shutil.rmtree(folder / ".dagster")
    with writing(folder):
        both = [subprocess.Popen([*COMMAND, "run", folder], stdout=subprocess.PIPE, text=True) for _ in "ab"]
        assert [process.stdout.readline() for process in both] == ["Waiting for another run to finish.\n"] * 2
    printed = [process.communicate()[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert sorted("Nothing new." in text for text in printed) == [False, True]
    assert (tables(folder), watched.alerts()) == (tiny_states.after, [])
    with open_instance(folder) as instance:
        assert [record.is_success for record in instance.get_runs()] == [True, True]


def test_damaged_results_are_named_and_can_be_worked_out_again(current, states):
    found = Warehouse(current).site("north").record.tables
    names = [name for name in ("row_flags", "baselines", "scores", "intervals", "events") if found.get(name)]
    paths = [path for name in names for path in damage(current, "north", name)]
    with pytest.raises(RimewatchError, match="--from 1970-01-01") as raised:
        verify(current)
    assert all(path.name in str(raised.value) for path in paths)
    run_well(current, recompute_from=date(1970, 1, 1))
    assert tables(current) == states.after
    verify(current)


def test_a_damaged_model_file_is_made_again(behind, states):
    assert damage(behind, "north", None)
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


def test_a_moved_folder_is_read_at_once_and_published_anew_by_the_next_run(tiny_current, tiny_states):
    moved = tiny_current.rename(tiny_current.with_name("moved här"))
    count = rimewatch("sql", moved, "--format", "csv", "SELECT count(*) n FROM scada").stdout
    assert count == f"n\n{tiny_states.after['scada'][0]}\n"
    with pytest.raises(RimewatchError, match="moved or copied"):
        verify(moved)
    assert not any(line.startswith("Analysing") for line in run_well(moved).lines)
    assert tables(moved) == tiny_states.after
