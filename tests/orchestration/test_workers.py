import os
import signal
import sys
import threading
import time
from contextlib import closing

import psutil
import pytest

from rimewatch.assets.session import Session
from rimewatch.fleet.config import parse_fleet
from rimewatch.orchestration import workers
from rimewatch.orchestration.runner import run_fleet
from rimewatch.pipeline.lineage import Lineage
from rimewatch.pipeline.step import SiteStep
from rimewatch.warehouse.store import writing
from tests.fleets import Heard, add_settings, run, tables

PROBE = """
import os, signal

def plan(store, fleet):
    store.mark_stale("probe")

def work(store, fleet, progress):
    import polars
    if store.site_id == "greedy":
        os.kill(os.getpid(), signal.SIGKILL)
    store.notes.update(pid=os.getpid(), threads=polars.thread_pool_size())

def look(item):
    if item == "greedy":
        os.kill(os.getpid(), signal.SIGKILL)
    return item, os.getpid()

def shared_work(store, fleet, progress, sharing):
    items = [store.site_id, *range(1, sharing.parts)]
    store.notes.update(pid=os.getpid(), parts=list(sharing.map(look, items)))

def aside(progress):
    progress("at work")
    return os.getpid()
"""


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """Run a step that notes where it ran. Workers must be able to import it."""
    (tmp_path / "probe_step.py").write_text(PROBE)
    monkeypatch.syspath_prepend(tmp_path)
    import probe_step

    def advance(site_ids, settings="", then=lambda session: None):
        fleet = parse_fleet("".join(f'[[site]]\nid = "{name}"\n' for name in site_ids) + settings)
        with writing(tmp_path) as warehouse, closing(workers.LocalWorkers(fleet)) as pool:
            session = Session(fleet, warehouse, pool)
            step = SiteStep(Lineage("probe", 1, {}), probe_step.plan, probe_step.work, probe_step.shared_work)
            session.advance(step, "Probing", print)
            then(session)
        return session

    yield advance
    del sys.modules["probe_step"]


def test_little_work_stays_in_this_process(probe):
    assert {store.notes["pid"] for store in probe(["a", "b"]).stores()} == {os.getpid()}


def test_a_worker_that_dies_fails_only_its_own_site(probe):
    session = probe(["a", "greedy", "b"], "[run]\nworkers = 2")
    assert list(session.failures) == ["greedy"] and "died twice" in session.failures["greedy"].cause
    for site_id in "ab":
        notes = session.warehouse.site(site_id).notes
        assert notes["pid"] != os.getpid()
        assert notes["threads"] * 2 <= max(2, os.cpu_count())


def with_turbines(**counts):
    turbine = '[[turbine]]\nid = "{0}{1}"\nsite = "{0}"\nrated_power_kw = 2000\n'
    listed = (turbine.format(site_id, k) for site_id, count in counts.items() for k in range(count))
    return "".join(listed) + "[run]\nworkers = 2"


def test_only_a_site_that_outweighs_the_others_is_shared_out(probe):
    large, middling, other = probe("abc", with_turbines(a=400, b=70, c=60)).stores()
    items, pids = zip(*large.notes["parts"], strict=True)
    assert items == ("a", 1) and large.notes["pid"] == os.getpid() not in pids
    for store in (middling, other):
        assert "parts" not in store.notes and store.notes["pid"] != os.getpid()


def test_a_part_whose_worker_dies_fails_its_site(probe):
    session = probe(["greedy", "b"], with_turbines(greedy=100, b=2))
    assert list(session.failures) == ["greedy"] and "died twice" in session.failures["greedy"].cause
    assert "parts" not in session.warehouse.site("greedy").notes


@pytest.mark.parametrize("count", [1, 2])
def test_work_is_put_aside_only_beside_workers_and_its_process_ends(probe, count):
    heard, pids = [], []

    def put_aside(session):
        pids.append(
            session.workers.aside("probe", sys.modules["probe_step"].aside, session.fleet, heard.append)
        )
        assert psutil.pid_exists(pids[0]) == (pids[0] == os.getpid()) == (count == 1)

    probe("ab", f"[run]\nworkers = {count}", put_aside)
    assert len(pids) == 1 and (count > 1 or heard == ["at work"])


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=True, **options) as started:
        started.wait_for_workers(2)
        yield started


def test_a_dask_cluster_gives_the_same_tables_though_a_worker_is_killed(behind, states, cluster):
    add_settings(behind, f'[run]\ndask_scheduler = "{cluster.scheduler_address}"')
    heard, killed, is_over = Heard(), [], threading.Event()

    def kill_one_that_analyses():
        while not killed and not is_over.is_set():
            time.sleep(0.005)
            for worker in list(cluster.scheduler.workers.values()):
                if not killed and any(
                    str(task.key).startswith("analyse") for task in list(worker.processing)
                ):
                    killed.append(cluster.workers[worker.name].pid)
                    os.kill(killed[0], signal.SIGKILL)

    killer = threading.Thread(target=kill_one_that_analyses)
    killer.start()
    try:
        assert run_fleet(behind, heard), heard.errors
    finally:
        is_over.set()
        killer.join()
    assert killed and cluster.scheduler.n_tasks >= 6
    assert tables(behind) == states.after


def test_a_missing_dask_extra_is_explained(tiny_behind, tiny_states, monkeypatch):
    add_settings(tiny_behind, '[run]\ndask_scheduler = "tcp://127.0.0.1:8786"')
    monkeypatch.setitem(sys.modules, "distributed", None)
    heard = run(tiny_behind)
    assert not heard.went_well and "Install rimewatch[dask]" in heard.errors[0]
    assert tables(tiny_behind) == tiny_states.before
