"""Worker processes that report what they are doing, and whose death or silence is noticed."""

import multiprocessing
import os
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from rimewatch.orchestration import worker_process

# Stands for the result of a task whose process died, or that was in the same pool as one that did.
LOST = object()


def cores() -> list[int]:
    """Return the numbers of the cores that this process may use."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


class Pool:
    """The processes start with the first task, and again with the first after `close`."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._executor: ProcessPoolExecutor | None = None

    @property
    def is_running(self) -> bool:
        return self._executor is not None

    def results(
        self,
        tasks: Sequence[Callable[[], Any]],
        hear: Callable[..., None],
        check: Callable[[list[int], float], None],
    ) -> Iterator[tuple[int, Any]]:
        """Yield each task's number and result as it comes.

        `hear` gets what the tasks pass to `worker_process.report`. `check` is called now and then, with the
        unfinished tasks and the monotonic time of the last sign of progress.
        """
        if self._executor is None:
            # Polars runs threads, which a forked child would inherit in a locked state.
            context = multiprocessing.get_context("spawn")
            self._reports = context.Queue()
            shares: multiprocessing.SimpleQueue[list[int]] = context.SimpleQueue()
            for number in range(self.size):
                shares.put(cores()[number % len(cores()) :: self.size])
            arguments = (shares, self._reports)
            self._executor = ProcessPoolExecutor(self.size, context, worker_process.start, arguments)
        pending, lost = {}, []
        for number, task in enumerate(tasks):
            try:
                pending[self._executor.submit(worker_process.work, task)] = number
            except BrokenProcessPool:
                lost.append(number)
        heard_at = time.monotonic()
        while pending:
            finished, _ = wait(pending, timeout=0.25, return_when=FIRST_COMPLETED)
            with suppress(queue.Empty):
                while True:
                    hear(*self._reports.get_nowait())
                    heard_at = time.monotonic()
            for future in finished:
                number = pending.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(number)
                else:
                    yield number, future.result()
                heard_at = time.monotonic()
            check(list(pending.values()), heard_at)
        if lost:
            self.close()
        yield from ((number, LOST) for number in lost)

    def finish(self) -> None:
        """Let idle processes end by themselves, so that their libraries release what they hold."""
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
            self._reports.close()
            self._executor = None

    def close(self) -> None:
        if self._executor is not None:
            # Results count only once they are committed, so work in hand can be dropped.
            for process in list(self._executor._processes.values()):
                process.kill()
        self.finish()
