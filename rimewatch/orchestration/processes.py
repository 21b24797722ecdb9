"""Signs of life: a run holds a locked file, which it leaves behind unlocked only if it is killed."""

import fcntl
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

HOME_NAME = ".dagster"


@contextmanager
def sign_of_life(folder: Path) -> Iterator[str]:
    """Yield the name by which others can ask after this process."""
    token = uuid.uuid4().hex
    path = _place(folder) / f"{token}.lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    # It gets its name once it is locked, or it would look abandoned for a moment.
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        draft.replace(path)
        try:
            yield token
        finally:
            path.unlink(missing_ok=True)


def living(folder: Path) -> set[str]:
    return {path.stem for path in _place(folder).glob("*.lock") if _is_held(path)}


def killed(folder: Path) -> list[Path]:
    """Return the signs that killed runs have left."""
    return [path for path in _place(folder).glob("*.lock") if not _is_held(path) and path.exists()]


def claim_killed(folder: Path) -> int:
    """Remove those signs and count them. Of several processes that look at once, one gets each."""
    count = 0
    for path in killed(folder):
        with suppress(FileNotFoundError):
            path.unlink()
            count += 1
    return count


def _place(folder: Path) -> Path:
    return folder / HOME_NAME / "processes"


def _is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
