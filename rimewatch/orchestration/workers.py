"""Share a step's sites out: in this process, over a process pool, or over a Dask cluster."""

import multiprocessing
import os
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from typing import Any

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration import worker_process
from rimewatch.pipeline.loading.ingest import NEW_FILES
from rimewatch.pipeline.step import SiteStep
from rimewatch.pipeline.task import Failed, do_step
from rimewatch.reports.wording import some
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import SCADA

SiteProgress = Callable[[str, str], None]
Results = Iterator[SiteStore | Failed]

# Workers take some seconds to import their libraries, which less work than this does not repay.
LEAST_TURBINE_MONTHS_FOR_POOL = 100
# What a site costs for itself, in turbines.
SITE_OVERHEAD = 5
FILES_PER_TURBINE_MONTH = 20
# How long a cluster may be out of reach, or have no worker.
DASK_TIMEOUT_S = 30.0
DASK_REMEDY = "or remove dask_scheduler from fleet.toml to work on this machine."


class LocalWorkers:
    """A process pool that starts only when there is enough to do, and then serves the whole run."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        # Polars runs threads, which a forked child would inherit in a locked state.
        self._context = multiprocessing.get_context("spawn")

    def run(
        self, step: SiteStep, stores: Sequence[SiteStore], fleet: Fleet, progress: SiteProgress
    ) -> Results:
        count = min(fleet.run.workers or _cores(), len(fleet.sites))
        sizes = {store.site_id: _turbine_months(step, store, fleet) for store in stores}
        is_worth_it = self._pool or fleet.run.workers or sum(sizes.values()) >= LEAST_TURBINE_MONTHS_FOR_POOL
        if count < 2 or len(stores) < 2 or not is_worth_it:
            for store in stores:
                progress(store.site_id, "starting")
                yield do_step(step, store, fleet, partial(progress, store.site_id))
            return
        largest_first = sorted(stores, key=lambda store: -sizes[store.site_id])
        lost: list[SiteStore] = []
        yield from self._share(step, largest_first, fleet, progress, count, lost)
        # One dead worker breaks the whole pool. Trying each site alone shows which one is to blame.
        for store in lost:
            lost_again: list[SiteStore] = []
            yield from self._share(step, [store], fleet, progress, count, lost_again)
            if lost_again:
                cause = "its worker process died twice. If memory is short, lower `workers` under [run]."
                yield Failed(step.name, store.site_id, cause)

    def close(self) -> None:
        if self._pool is not None:
            # Results count only once they are committed, so work in hand can be dropped.
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._reports.close()
            self._pool = None

    def _share(
        self,
        step: SiteStep,
        stores: Sequence[SiteStore],
        fleet: Fleet,
        progress: SiteProgress,
        count: int,
        lost: list[SiteStore],
    ) -> Results:
        if self._pool is None:
            self._reports = self._context.Queue()
            arguments = (max(1, _cores() // count), self._reports)
            self._pool = ProcessPoolExecutor(count, self._context, worker_process.start, arguments)
        pending = {}
        for store in stores:
            try:
                pending[self._pool.submit(worker_process.work, step, store, _needed(step, store, fleet))] = (
                    store
                )
            except BrokenProcessPool:
                lost.append(store)
        heard_at = time.monotonic()
        while pending:
            finished, _ = wait(pending, timeout=0.25, return_when=FIRST_COMPLETED)
            with suppress(queue.Empty):
                while True:
                    progress(*self._reports.get_nowait())
                    heard_at = time.monotonic()
            for future in finished:
                store = pending.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(store)
                else:
                    yield future.result()
                heard_at = time.monotonic()
            _check_progress(step, list(pending.values()), fleet, heard_at)
        if lost:
            self.close()


class DaskWorkers:
    """An existing dask.distributed cluster, which itself repeats the tasks of a worker that dies."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None

    def run(
        self, step: SiteStep, stores: Sequence[SiteStore], fleet: Fleet, progress: SiteProgress
    ) -> Results:
        client = self._connect()
        progress(self._address, "working")
        pending = {}
        finished: queue.Queue[Any] = queue.Queue()
        for store in stores:
            key, size = f"{step.name}-{uuid.uuid4().hex}", _turbine_months(step, store, fleet)
            future = client.submit(do_step, step, store, _needed(step, store, fleet), key=key, priority=size)
            pending[future] = store
            future.add_done_callback(finished.put)
        heard_at = staffed_at = time.monotonic()
        while pending:
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                if self._has_workers():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > DASK_TIMEOUT_S:
                    raise self._deserted() from None
                else:
                    progress(self._address, "waiting for a worker")
                _check_progress(step, list(pending.values()), fleet, heard_at)
                continue
            site_id = pending.pop(future).site_id
            try:
                result = future.result(timeout=fleet.run.max_wait.total_seconds())
            except Exception as error:
                if not self._has_workers():
                    raise self._deserted() from None
                cause = f"the Dask cluster at {self._address} could not do it: {error!r}"
                result = Failed(step.name, site_id, cause)
            yield result
            heard_at = staffed_at = time.monotonic()

    def close(self) -> None:
        if self._client is not None:
            with suppress(OSError):
                self._client.close(timeout=DASK_TIMEOUT_S)
            self._client = None

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads(callback_timeout=DASK_TIMEOUT_S))
        except Exception:
            # A client that has lost its scheduler fails in many ways.
            return False

    def _deserted(self) -> RimewatchError:
        return RimewatchError(
            f"No Dask worker answers through {self._address} any more. The next run takes up the work. "
            f"Start the scheduler and its workers again, {DASK_REMEDY}"
        )

    def _connect(self) -> Any:
        if self._client is None:
            try:
                from distributed import Client
            except ImportError:
                raise RimewatchError(
                    f"Dask is not installed. Install rimewatch[dask], {DASK_REMEDY}"
                ) from None
            try:
                self._client = Client(self._address, timeout=DASK_TIMEOUT_S, set_as_default=False)
                self._client.wait_for_workers(1, timeout=DASK_TIMEOUT_S)
            except (OSError, ValueError) as error:
                raise RimewatchError(
                    f"No Dask worker answers through {self._address}: {error}. "
                    f"Start the cluster, {DASK_REMEDY}"
                ) from None
        return self._client


def _needed(step: SiteStep, store: SiteStore, fleet: Fleet) -> Fleet:
    """Only loading has to know of other sites, whose turbines may share a file."""
    return fleet if step.name == "ingest" else fleet.narrowed_to(store.site_id)


def _check_progress(step: SiteStep, pending: list[SiteStore], fleet: Fleet, heard_at: float) -> None:
    if pending and time.monotonic() - heard_at > fleet.run.max_wait.total_seconds():
        raise RimewatchError(
            f"The workers have shown no progress for {fleet.run.max_wait_minutes:g} min at {step.name} of "
            f"{some(sorted(store.site_id for store in pending))}. The next run takes up the work. "
            "If it is only slow, raise max_wait_minutes under [run]."
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _turbine_months(step: SiteStep, store: SiteStore, fleet: Fleet) -> int:
    """Guess the size of a task from the manifest alone."""
    # Loading is always marked stale from the beginning, however few files are new.
    since = "9999" if step.name == "ingest" else f"{store.stale_since(step.name):%Y-%m}"
    months = sum(month >= since for month in store.months(SCADA))
    files = store.notes.get(NEW_FILES, 0) // FILES_PER_TURBINE_MONTH
    return (len(fleet.turbines_at(store.site_id)) + SITE_OVERHEAD) * max(1, months) + files
