"""Find a source's files, and read one only when it is whole."""

import fcntl
import fnmatch
import glob
import os
import re
import signal
import stat
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

from rimewatch.readers.refusal import MAX_FILE_BYTES, RefusedError, StillWritingError, too_large

# Transfers in progress, and what editors and file managers leave behind.
_NOT_EXPORTS = re.compile(
    r"(^|/)(~\$[^/]*|\.[^/]*|thumbs\.db|desktop\.ini|__MACOSX/.*)$|(\.(part|partial|filepart|tmp|crdownload)|~)$",
    re.IGNORECASE,
)
_OURS = ("warehouse/", "reports/", "fleet.toml")
_WRITER_IDLE_S = 60


class Found(NamedTuple):
    """A file as the file system describes it."""

    path: str
    size_bytes: int
    modified_ns: int
    changed_ns: int

    @property
    def modified_utc(self) -> datetime:
        return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=self.modified_ns // 1000)

    @property
    def stamp(self) -> str:
        # The change time also catches a rewrite that kept the size and the modification time.
        return f"{self.size_bytes}:{self.modified_ns}:{self.changed_ns}"


def find_files(folder: Path, pattern: str) -> list[Found]:
    """Return the files that match a glob, in order of path, without opening any."""
    root = os.fspath(folder)
    pattern = os.path.normpath(pattern)
    if (folder / pattern).is_file():
        pattern = glob.escape(pattern)
    elif (folder / pattern).is_dir():
        pattern = f"{glob.escape(pattern)}/*"
    found = []
    # pathlib would cost several times more on a large inbox.
    for path in sorted(set(glob.glob(pattern.replace("{turbine}", "*"), root_dir=root, recursive=True))):  # noqa: PTH207
        if is_litter(path) or path.startswith(_OURS):
            continue
        try:
            status = os.stat(path if path.startswith("/") else f"{root}/{path}")  # noqa: PTH116
        except OSError:
            continue
        if stat.S_ISREG(status.st_mode):
            found.append(Found(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return found


def is_litter(path: str) -> bool:
    return _NOT_EXPORTS.search(path) is not None


def is_named(path: str, given: Sequence[str], folder: Path) -> bool:
    """Return whether a user means this file: by name, path or glob, from the fleet folder or from here."""
    forms = (path, path.rpartition("/")[2], os.path.normpath(folder.resolve() / path))
    wanted = (form for text in given for form in (os.path.normpath(text), _absolute(text)))
    return any(form == text or fnmatch.fnmatchcase(form, text) for text in wanted for form in forms)


def _absolute(text: str) -> str:
    return str(Path(text).parent.resolve() / Path(text).name)


def printable(path: str) -> str:
    """Return a path that can be stored as text, even if its bytes are not UTF-8."""
    return path if path.isascii() else os.fsencode(path).decode(errors="backslashreplace")


@cache
def glob_regex(pattern: str) -> re.Pattern[str]:
    """Translate a glob, in which {turbine} captures a name."""
    pattern = os.path.normpath(pattern)
    wildcards = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    parts, named = [], False
    for token in re.findall(r"\*\*/?|\{turbine\}|\[!?[^\]]+\]|.", pattern):
        if token == "{turbine}":
            parts.append("(?P=turbine)" if named else "(?P<turbine>[^/]+?)")
            named = True
        elif len(token) > 2 and token[0] == "[":
            inside = re.escape(token[1:-1]).replace(r"\-", "-")
            parts.append(f"[^{inside[1:]}]" if inside[0] == "!" else f"[{inside}]")
        else:
            parts.append(wildcards.get(token) or re.escape(token))
    return re.compile(f"{''.join(parts)}|{re.escape(pattern)}(?:/[^/]*)?")


def read_whole(folder: Path, found: Found) -> bytes:
    """Return a file's bytes, unless it is too large or a program is still writing it."""
    if found.size_bytes > MAX_FILE_BYTES:
        raise too_large("size", MAX_FILE_BYTES)
    try:
        with (folder / found.path).open("rb") as file:
            if abs(time.time() - found.modified_ns / 1e9) < _WRITER_IDLE_S and _has_writer(file.fileno()):
                raise StillWritingError("A program has it open for writing. The next run tries again.")
            content = file.read(found.size_bytes + 1)
            modified_ns = os.fstat(file.fileno()).st_mtime_ns
    except FileNotFoundError:
        raise StillWritingError("It was moved during the run. The next run looks again.") from None
    except OSError as error:
        raise RefusedError(f"It cannot be opened: {error.strerror}. Check its permissions.") from None
    if (len(content), modified_ns) != (found.size_bytes, found.modified_ns):
        raise StillWritingError("It changed while it was read. The next run tries again.")
    return content


def _has_writer(descriptor: int) -> bool:
    """Linux grants a read lease only on a file that nobody has open for writing (fcntl(2))."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        # A writer that arrives during the lease raises a signal, and this one is ignored by default.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except OSError:
        return False
    return False
