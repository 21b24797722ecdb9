"""What runs in a pool's process. It imports no numerical library before their threads are limited."""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.queues import Queue, SimpleQueue
from typing import Any

from rimewatch.orchestration.memory import give_back_memory, set_polars_allocator
from rimewatch.pipeline.kernel_cache import ensure_kernel_cache

THREAD_SETTINGS = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
LONG_TASK_S = 1.5
_reports: "list[Queue[tuple[str, ...]]]" = []


def start(shares: "SimpleQueue[list[int]]", reports: "Queue[tuple[str, ...]]") -> None:
    """Take one of the shares of the cores, and keep to it."""
    own = shares.get()
    # Each call to Polars passes to a thread and back. That is several times quicker on the same core.
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, own)
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(len(own))))
    set_polars_allocator()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reports.cancel_join_thread()
    _reports.append(reports)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    ensure_kernel_cache()
    _import_xgboost_alone()


def _import_xgboost_alone() -> None:
    """It would bring scikit-learn and pandas along, for classes that we do not use. They take 110 MB."""
    if "sklearn" not in sys.modules:
        sys.modules["sklearn"] = None  # type: ignore[assignment]
        import xgboost  # noqa: F401

        del sys.modules["sklearn"]


def report(*news: str) -> None:
    _reports[0].put(news)


def work(task: Callable[[], Any]) -> Any:
    started = time.monotonic()
    result = task()
    # A history leaves far more freed memory than later steps need. A short task would only fault it in again.
    if time.monotonic() - started > LONG_TASK_S:
        give_back_memory()
    return result


def _end_with_parent() -> None:
    """A worker must not outlive a run that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
