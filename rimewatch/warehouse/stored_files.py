"""The bytes of the warehouse's files. Nothing is read without its checksum."""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.frames import UTC_TIME

# Times are stored with no zone, so that SQL clients neither shift them nor read needless files.
PLAIN_TIME = pl.Datetime("us")
# A step often reads a file twice in a row. This is room for about a month of SCADA from 50 turbines.
KEPT_VALUES = 3_000_000

Columns = tuple[str, ...]
_kept: dict[tuple[Path, Columns], pl.DataFrame] = {}


class DamagedFileError(RimewatchError):
    """A file of the warehouse is missing or altered."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        path, cause = self.args
        return (
            f"{path} is damaged: {cause}. Restore it from a backup, or see what `rimewatch verify` advises."
        )


def read_checked(path: Path, sha256: str) -> bytes:
    """Return a stored file's bytes, never damaged ones."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DamagedFileError(path, str(error.strerror)) from None
    if hashlib.sha256(content).hexdigest() != sha256:
        raise DamagedFileError(path, "its content differs from what was written")
    return content


def to_parquet(frame: pl.DataFrame, is_for_sql: bool) -> bytes:
    buffer = io.BytesIO()
    # With the size of the row groups given, the bytes do not depend on how the frame is cut in memory.
    options: dict[str, Any] = {"compression": "lz4", "statistics": is_for_sql, "row_group_size": 2**16}
    frame.cast({UTC_TIME: PLAIN_TIME}).write_parquet(buffer, **options)
    return buffer.getvalue()


def from_parquet(content: bytes, columns: Sequence[str] | None, where: pl.Expr | None = None) -> pl.DataFrame:
    rows = pl.scan_parquet(content).select(columns or pl.all()).cast({PLAIN_TIME: UTC_TIME})
    return (rows if where is None else rows.filter(where)).collect()


def read_parquet(path: Path, sha256: str, rows: int, columns: Columns, where: pl.Expr | None) -> pl.DataFrame:
    """Return these columns of the rows for which `where` holds. The files last read are kept in memory."""
    for (kept_path, _), frame in list(_kept.items()):
        if kept_path == path and set(columns) <= set(frame.columns):
            return (frame if where is None else frame.filter(where))[list(columns)]
    if (room := KEPT_VALUES - rows * len(columns)) < 0:
        return from_parquet(read_checked(path, sha256), columns, where)
    for key, kept in reversed(list(_kept.items())):
        if (room := room - kept.height * kept.width) < 0:
            _kept.pop(key, None)
    _kept[path, columns] = frame = from_parquet(read_checked(path, sha256), columns)
    return frame.clone() if where is None else frame.filter(where)


def forget_cached_files() -> None:
    _kept.clear()
