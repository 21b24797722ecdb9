"""Each fault fails the command, alerts once, loses nothing, and leaves the next run clean."""

import json
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial

import dagster as dg
import pytest

from rimewatch.cli.main import main
from rimewatch.cli.verify import verify
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration import workers
from rimewatch.orchestration.instance import UNFINISHED, open_instance
from rimewatch.warehouse.store import writing
from tests.fleets import CHECKOUT, COMMAND, damage, query, rimewatch, tables

SCADA_ROWS = "SELECT turbine_id, time_utc, power_kw FROM scada"
LAST_DAYS = "SELECT site_id, max(day)::VARCHAR FROM turbine_days GROUP BY 1 ORDER BY 1"


@contextmanager
def changed(path, change):
    before = path.read_bytes()
    path.write_bytes(change(before))
    yield
    path.write_bytes(before)


def with_settings(folder, text):
    """Add keys to [run], which is the last table."""
    return changed(folder / "fleet.toml", lambda before: before + text.encode())


def damaged_manifest(folder, run):
    with changed(folder / "warehouse" / "manifest.json", lambda before: before[:100]):
        return run()


def damaged_dagster_database(name, folder, run):
    (folder / ".dagster" / "history" / name).write_text("not a database" * 400)
    code = run()
    shutil.rmtree(folder / ".dagster")
    return code


def mistake_in_fleet_toml(folder, run):
    with with_settings(folder, "wrokers = 2"):
        return run()


def refused_file(folder, run):
    path = folder / "inbox" / "scada" / "north" / "notes.csv"
    path.write_text("these,are\nno,data\n")
    code = run()
    with open_instance(folder) as instance:
        assert instance.get_runs(limit=1)[0].is_failure
    assert query(folder, LAST_DAYS) == [("north", "2024-09-03"), ("south", "2024-09-03")]
    path.unlink()
    return code


def signalled(number, folder, run):
    with subprocess.Popen([*COMMAND, "run", folder], stdout=subprocess.PIPE, text=True) as victim:
        assert any(line.startswith("Loading") for line in victim.stdout)
        victim.send_signal(number)
        victim.communicate()
    return victim.returncode


def lock_never_released(folder, run):
    with with_settings(folder, "max_wait_minutes = 0.001"), writing(folder):
        return run()


def error_in_one_site(folder, run):
    from rimewatch.pipeline.analyse import ANALYSE

    def work(store, *rest):
        if store.site_id == "north":
            raise FloatingPointError("overflow")
        sound(store, *rest)

    sound = ANALYSE.work
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(ANALYSE), "work", work)
        code = run()
    assert query(folder, LAST_DAYS) == [("north", "2024-09-02"), ("south", "2024-09-03")]
    assert (folder / "reports" / "daily" / "2024-09-03.html").exists()
    with open_instance(folder) as instance:
        assert instance.get_runs(limit=1)[0].is_failure
    return code


def damaged_parquet_file(folder, run):
    backup = shutil.copytree(folder / "warehouse" / "data", folder.with_name("backup"))
    [path] = damage(folder, "north", "scada")
    code = run()
    assert query(folder, LAST_DAYS)[1] == ("south", "2024-09-03")
    with pytest.raises(RimewatchError, match="backup"):
        verify(folder)
    shutil.copy(backup / path.relative_to(folder / "warehouse" / "data"), path)
    return code


def signalled_workers(number, settings, folder, run):
    others, is_over = set(multiprocessing.active_children()), threading.Event()

    def signal_each():
        while not is_over.wait(0.02):
            for worker in set(multiprocessing.active_children()) - others:
                others.add(worker)
                with suppress(ProcessLookupError):
                    os.kill(worker.pid, number)

    thread = threading.Thread(target=signal_each)
    thread.start()
    try:
        with with_settings(folder, f"workers = 2\n{settings}"):
            return run()
    finally:
        is_over.set()
        thread.join()


def dask_workers_leave(folder, run):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")

    class Dismiss(distributed.SchedulerPlugin):
        def update_graph(self, scheduler, **_):
            for address in list(scheduler.workers):
                scheduler.close_worker(address)

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster,
        with_settings(folder, f'dask_scheduler = "{cluster.scheduler_address}"'),
        pytest.MonkeyPatch.context() as patch,
    ):
        cluster.scheduler.add_plugin(Dismiss())
        patch.setattr(workers, "DASK_TIMEOUT_S", 2)
        return run()


def no_room(folder, run):
    """A limit on file size makes writes fail halfway, as a full disk does, and needs no privileges."""
    limit = (2000, resource.getrlimit(resource.RLIMIT_FSIZE)[1])
    result = rimewatch("run", folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert "Free disk space" in result.stderr and "Traceback" not in result.stderr
    return result.returncode


FAULTS = {
    "manifest": (damaged_manifest, "manifest.json is damaged"),
    "dagster-runs": (partial(damaged_dagster_database, "runs.db"), "Dagster cannot keep its record"),
    "dagster-events": (partial(damaged_dagster_database, "runs/index.db"), "Dagster cannot keep its record"),
    "fleet-toml": (mistake_in_fleet_toml, "did you mean workers?"),
    "refused-file": (refused_file, "north/notes.csv was refused"),
    "killed": (partial(signalled, signal.SIGKILL), "An earlier run was killed"),
    "stopped": (partial(signalled, signal.SIGTERM), "The run was stopped"),
    "lock": (lock_never_released, "Another process still holds"),
    "site": (error_in_one_site, "Site north failed at analyse: FloatingPointError: overflow"),
    "parquet": (damaged_parquet_file, ".parquet is damaged"),
    "workers-die": (partial(signalled_workers, signal.SIGKILL, ""), "its worker process died twice"),
    "workers-hang": (partial(signalled_workers, signal.SIGSTOP, "max_wait_minutes = 0.01"), "no progress"),
    "dask": (dask_workers_leave, "any more. The next run takes up the work"),
    "no-room": (no_room, "Free disk space"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_loud_and_harmless(watched, tiny_states, name, monkeypatch, capsys):
    (fault, cause), folder, reports = FAULTS[name], watched.folder, []

    def run():
        monkeypatch.setattr(sys, "argv", ["rimewatch", "run", str(folder), "--format", "json"])
        with pytest.raises(SystemExit) as stop:
            main()
        reports.append(json.loads(capsys.readouterr().out))
        return stop.value.code

    rows = set(query(folder, SCADA_ROWS))
    assert fault(folder, run) not in (0, None)
    assert all(not report["ok"] and cause in "\n".join(report["errors"]) for report in reports)
    # A killed process can say nothing, so the next run speaks for it.
    assert (len(watched.alerts()), watched.beats()) == (name != "killed", 0)
    assert rows <= set(query(folder, SCADA_ROWS))
    assert not list((folder / "warehouse").rglob("*.partial")) or name == "killed"

    assert run() == 0
    assert (reports[-1]["ok"], reports[-1]["errors"], reports[-1]["summary"]["day"]) == (
        True,
        [],
        "2024-09-03",
    )
    remembered = {"files": None} if name == "refused-file" else {}
    assert tables(folder) | remembered == tiny_states.after | remembered
    [alert] = watched.alerts()
    assert cause in alert and watched.beats() == 1
    with open_instance(folder) as instance:
        assert instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)) == []


@pytest.mark.slow
def test_a_real_disk_that_fills_up(watched, tiny_states, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    # The mount is seen only by this one command, and goes with it.
    script = 'mount -t tmpfs -o size=24m tmpfs "$0" && exec "$@"'
    on_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, disk]
    if not shutil.which("unshare") or subprocess.run([*on_disk, "true"], capture_output=True).returncode:
        pytest.skip("this machine lets no test mount a small file system")
    command = [*on_disk, sys.executable, "-m", "tests.orchestration.full_disk", watched.folder, disk]
    result = subprocess.run(command, capture_output=True, text=True, cwd=CHECKOUT)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == json.loads(json.dumps(tiny_states.after))
    at_the_start, at_the_end = watched.alerts()
    assert "Free disk space" in at_the_start and "Free disk space" in at_the_end
    assert watched.beats() == 1
