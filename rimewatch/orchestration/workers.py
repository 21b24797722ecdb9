"""Share a step's sites out: in this process, over a process pool, or over a Dask cluster."""

import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar, cast

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.models.sharing import UNSHARED, Sharing
from rimewatch.orchestration import worker_process
from rimewatch.orchestration.pool import LOST, Pool, cores
from rimewatch.pipeline.loading.ingest import NEW_FILES
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.pipeline.task import Failed, do_step
from rimewatch.reports.wording import some
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import SCADA

SiteProgress = Callable[[str, str], None]
Results = Iterator[SiteStore | Failed]
_Result = TypeVar("_Result")

# Workers take some seconds to import their libraries, which less work than this does not repay.
LEAST_TURBINE_MONTHS_FOR_POOL = 100
# What a site costs for itself, in turbines.
SITE_OVERHEAD = 5
FILES_PER_TURBINE_MONTH = 20
# Each part of a shared site also follows the turbines at its edge, which a smaller part would not repay.
LEAST_TURBINES_IN_PART = 30
# Reading and writing a shared site is left to one process, so sharing pays only beyond this.
OVER_FAIR_SHARE = 1.4
DIED = "its worker process died twice. If memory is short, lower `workers` under [run]."
# How long a cluster may be out of reach, or have no worker.
DASK_TIMEOUT_S = 30.0
DASK_REMEDY = "or remove dask_scheduler from fleet.toml to work on this machine."


class LocalWorkers:
    """A process pool that starts only when there is enough to do, and then serves the whole run."""

    def __init__(self, fleet: Fleet) -> None:
        parts = sum(_most_parts(fleet, site.id) for site in fleet.sites)
        self._pool = Pool(min(fleet.run.workers or len(cores()), parts))

    def run(
        self, step: SiteStep, stores: Sequence[SiteStore], fleet: Fleet, progress: SiteProgress
    ) -> Results:
        sizes = {store.site_id: _turbine_months(step, store, fleet) for store in stores}
        is_worth_it = self._pool.size > 1 and (
            self._pool.is_running or fleet.run.workers or sum(sizes.values()) >= LEAST_TURBINE_MONTHS_FOR_POOL
        )
        waiting = sorted(stores, key=lambda store: -sizes[store.site_id])
        # A site that outweighs its share of the work would keep the other workers waiting.
        while is_worth_it and step.shared_work and waiting:
            store, parts = waiting[0], min(self._pool.size, _most_parts(fleet, waiting[0].site_id))
            fair_share = sum(sizes[each.site_id] for each in waiting) / self._pool.size
            if parts < 2 or sizes[store.site_id] < OVER_FAIR_SHARE * fair_share:
                break
            sharing = Sharing(parts, partial(self._map, step.name, store.site_id, fleet))
            yield do_step(step, waiting.pop(0), fleet, partial(progress, store.site_id), sharing)
        if is_worth_it and len(waiting) > 1:
            tasks = [_task(step, store, fleet) for store in waiting]
            names = [store.site_id for store in waiting]
            for number, result in _results(self._pool, tasks, step.name, names, fleet, progress):
                yield Failed(step.name, names[number], DIED) if result is LOST else result
            return
        for store in waiting:
            progress(store.site_id, "starting")
            yield do_step(step, store, fleet, partial(progress, store.site_id))

    def aside(
        self, name: str, work: Callable[[Progress], _Result], fleet: Fleet, progress: Progress
    ) -> _Result:
        if not self._pool.is_running:
            return work(progress)
        # It starts one process, with one worker's share of the cores.
        with closing(Pool(self._pool.size)) as pool:
            task = partial(work, worker_process.report)
            [(_, result)] = _results(pool, [task], name, ["the fleet"], fleet, progress)
            pool.finish()
        if result is LOST:
            raise RimewatchError(f"The fleet failed at {name}: {DIED}")
        return cast("_Result", result)

    def sharing(self, name: str, fleet: Fleet) -> Sharing:
        if not self._pool.is_running:
            return UNSHARED
        return Sharing(self._pool.size, partial(self._map, name, "the fleet", fleet))

    def close(self) -> None:
        self._pool.close()

    def _map(
        self, step: str, site_id: str, fleet: Fleet, function: Callable[[Any], Any], items: Iterable[Any]
    ) -> list[Any]:
        tasks = [partial(function, item) for item in items]
        results = dict(_results(self._pool, tasks, step, [site_id] * len(tasks), fleet, print))
        if any(result is LOST for result in results.values()):
            raise RimewatchError(DIED)
        return [results[number] for number in sorted(results)]


def _task(step: SiteStep, store: SiteStore, fleet: Fleet) -> Callable[[], SiteStore | Failed]:
    progress = partial(worker_process.report, store.site_id)
    return partial(do_step, step, store, _needed(step, store, fleet), progress)


def _results(
    pool: Pool,
    tasks: Sequence[Callable[[], Any]],
    step: str,
    names: Sequence[str],
    fleet: Fleet,
    hear: Callable[..., None],
) -> Iterator[tuple[int, Any]]:
    """One dead worker breaks the whole pool. Trying each lost task alone shows which one is to blame."""

    def attempt(numbers: Sequence[int]) -> Iterator[tuple[int, Any]]:
        def check(pending: list[int], heard_at: float) -> None:
            _check_progress(step, [names[numbers[k]] for k in pending], fleet, heard_at)

        return ((numbers[k], result) for k, result in pool.results([tasks[n] for n in numbers], hear, check))

    for number, result in attempt(range(len(tasks))):
        yield from attempt([number]) if result is LOST else [(number, result)]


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
                _check_progress(step.name, [store.site_id for store in pending.values()], fleet, heard_at)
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

    def aside(
        self, name: str, work: Callable[[Progress], _Result], fleet: Fleet, progress: Progress
    ) -> _Result:
        return work(progress)

    def sharing(self, name: str, fleet: Fleet) -> Sharing:
        return UNSHARED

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


def _check_progress(step: str, pending: list[str], fleet: Fleet, heard_at: float) -> None:
    if pending and time.monotonic() - heard_at > fleet.run.max_wait.total_seconds():
        raise RimewatchError(
            f"The workers have shown no progress for {fleet.run.max_wait_minutes:g} min at {step} of "
            f"{some(sorted(set(pending)))}. The next run takes up the work. "
            "If it is only slow, raise max_wait_minutes under [run]."
        )


def _most_parts(fleet: Fleet, site_id: str) -> int:
    return max(len(fleet.turbines_at(site_id)) // LEAST_TURBINES_IN_PART, 1)


def _turbine_months(step: SiteStep, store: SiteStore, fleet: Fleet) -> int:
    """Guess the size of a task from the manifest alone."""
    # Loading is always marked stale from the beginning, however few files are new.
    since = "9999" if step.name == "ingest" else f"{store.stale_since(step.name):%Y-%m}"
    months = sum(month >= since for month in store.months(SCADA))
    files = store.notes.get(NEW_FILES, 0) // FILES_PER_TURBINE_MONTH
    return (len(fleet.turbines_at(store.site_id)) + SITE_OVERHEAD) * max(1, months) + files
