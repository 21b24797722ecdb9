"""What runs in a pool's process. It imports no numerical library before their threads are limited."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.queues import Queue
from typing import Any

from rimewatch.orchestration.memory import give_back_memory, keep_freed_memory

THREAD_SETTINGS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
LONG_TASK_S = 4
_reports: "list[Queue[tuple[str, str]]]" = []


def start(threads: int, reports: "Queue[tuple[str, str]]") -> None:
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(threads)))
    keep_freed_memory()
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reports.cancel_join_thread()
    _reports.append(reports)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def work(step: Any, store: Any, fleet: Any) -> Any:
    from rimewatch.pipeline.task import do_step

    started = time.monotonic()
    result = do_step(step, store, fleet, lambda text: _reports[0].put((store.site_id, text)))
    # A history leaves far more freed memory than later steps need. A short task would only fault it in again.
    if time.monotonic() - started > LONG_TASK_S:
        give_back_memory()
    return result


def _end_with_parent() -> None:
    """A worker must not outlive a run that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
