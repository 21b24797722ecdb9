"""Wait for a file lock, but not for ever. The system releases a dead process's lock, so none is stale."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from filelock import FileLock, Timeout

from rimewatch.fleet.errors import RimewatchError


@contextmanager
def locked(path: Path, max_wait: timedelta, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        try:
            lock.acquire(timeout=max_wait.total_seconds())
        except Timeout:
            raise RimewatchError(
                f"Another process still holds {path} after {max_wait / timedelta(minutes=1):g} min. "
                "Let it finish, or end it if it hangs (`fuser` names it), then try again."
            ) from None
    try:
        yield
    finally:
        lock.release()
