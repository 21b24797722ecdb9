"""What runs in a pool's process. It imports no numerical library before their threads are limited."""

import ctypes
import gc
import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.queues import Queue
from typing import Any

THREAD_SETTINGS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
LONG_TASK_S = 4
POLARS_ALLOCATOR = "dirty_decay_ms:10000,muzzy_decay_ms:0,narenas:1"
# Options of the GNU C library's allocator, which NumPy uses.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
_reports: "list[Queue[tuple[str, str]]]" = []


def start(threads: int, reports: "Queue[tuple[str, str]]") -> None:
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(threads)))
    _keep_freed_memory()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reports.cancel_join_thread()
    _reports.append(reports)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def work(step: Any, store: Any, fleet: Any) -> Any:
    from rimewatch.assets.steps.site_task import do_step

    started = time.monotonic()
    result = do_step(step, store, fleet, lambda text: _reports[0].put((store.site_id, text)))
    if time.monotonic() - started > LONG_TASK_S:
        _give_back_memory()
    return result


def _keep_freed_memory() -> None:
    """Memory given back to the system must be faulted in again, which took a sixth of a history's time."""
    os.environ["_RJEM_MALLOC_CONF"] = POLARS_ALLOCATOR
    if option := getattr(ctypes.CDLL(None), "mallopt", None):
        option(M_MMAP_THRESHOLD, 32 * 2**20)
        option(M_TRIM_THRESHOLD, 256 * 2**20)


def _give_back_memory() -> None:
    """Without this a worker grows with each site's history. After a short task it is not worth its time."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _end_with_parent() -> None:
    """A worker must not outlive a run that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
