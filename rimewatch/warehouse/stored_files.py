"""The bytes of the warehouse's files. Nothing is read without its checksum."""

import hashlib
import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.frames import UTC_TIME, with_cheap_nulls

# Times are stored with no zone, so that SQL clients neither shift them nor read needless files.
PLAIN_TIME = pl.Datetime("us")
# Work moves forward through time, and a stretch of it seldom touches more months than this.
KEPT_FILES_PER_TABLE = 2

Columns = tuple[str, ...] | None
_kept: dict[str, dict[tuple[Path, Columns], pl.DataFrame]] = defaultdict(dict)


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
    frame.cast({UTC_TIME: PLAIN_TIME}).write_parquet(buffer, compression="lz4", statistics=is_for_sql)
    return buffer.getvalue()


def from_parquet(content: bytes, columns: Sequence[str] | None) -> pl.DataFrame:
    frame = pl.read_parquet(content, columns=list(columns) if columns else None)
    return with_cheap_nulls(frame.cast({PLAIN_TIME: UTC_TIME}))


def read_parquet(table_name: str, path: Path, sha256: str, columns: Columns) -> pl.DataFrame:
    """Return some or all columns of a file. Each table's last files are kept in memory."""
    kept = _kept[table_name]
    if columns and (whole := kept.get((path, None))) is not None:
        return whole[list(columns)]
    frame = kept.pop((path, columns), None)
    if frame is None:
        for key in list(kept)[: 1 - KEPT_FILES_PER_TABLE]:
            kept.pop(key, None)
        frame = from_parquet(read_checked(path, sha256), columns)
    kept[path, columns] = frame
    return frame.clone()


def forget_cached_files() -> None:
    _kept.clear()
