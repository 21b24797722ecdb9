"""Read and write one site's tables. Files are immutable and named by their content."""

import hashlib
import io
import json
import os
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.manifest import SiteRecord, write_whole
from rimewatch.warehouse.schema import Table

BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
WHOLE = "all"
UTC_TIME = pl.Datetime("us", "UTC")
PLAIN_TIME = pl.Datetime("us")
POLARS_TYPES: dict[str, pl.DataType] = {
    "VARCHAR": pl.String(),
    "DOUBLE": pl.Float64(),
    "FLOAT": pl.Float32(),
    "BIGINT": pl.Int64(),
    "BOOLEAN": pl.Boolean(),
    "TIMESTAMP": UTC_TIME,
    "DATE": pl.Date(),
}


@cache
def polars_schema(table: Table) -> pl.Schema:
    """The result is shared, so leave it as it is."""
    return pl.Schema({column.name: POLARS_TYPES[column.type] for column in table.columns})


def conform(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Give a frame the table's columns, order and types. Absent columns and NaN become null."""
    if frame.is_empty():
        return _empty(table).clone()
    changes = _conforming(table, tuple(zip(frame.columns, frame.dtypes, strict=True)))
    return frame.with_columns(changes)[table.column_names]


@lru_cache(maxsize=256)
def _conforming(table: Table, schema: tuple[tuple[str, pl.DataType], ...]) -> list[pl.Expr]:
    present, changes = dict(schema), []
    for name, dtype in polars_schema(table).items():
        if name not in present:
            changes.append(pl.lit(None, dtype).alias(name))
        elif dtype.is_float():
            changes.append(pl.col(name).cast(dtype).fill_nan(None))
        elif present[name] != dtype:
            changes.append(pl.col(name).cast(dtype))
    return changes


@cache
def _empty(table: Table) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(table))


class SiteStore:
    """One site's tables, blobs and notes. It can be sent to a worker and back.

    Writes make new files and change only `record`. They count once the warehouse commits the store.
    `start` and `end` refer to the table's `split_by` column, and `end` is exclusive.
    """

    def __init__(self, folder: Path, site_id: str, record: SiteRecord) -> None:
        self.folder = folder
        self.site_id = site_id
        self.record = record

    @property
    def notes(self) -> dict[str, Any]:
        return self.record.notes

    def months(self, table: Table) -> list[str]:
        """Return the months that hold rows, as YYYY-MM, in order."""
        return sorted(self.record.tables.get(table.name, {}))

    def row_count(self, table: Table) -> int:
        return sum(part["rows"] for part in self.record.tables.get(table.name, {}).values())

    def span(self, table: Table) -> tuple[Any, Any] | None:
        """Return the least and greatest `split_by` value, or None for an empty table."""
        months = self.months(table)
        if not months or table.split_by is None:
            return None
        return self._span_of(table, months[0])[0], self._span_of(table, months[-1])[1]

    def _span_of(self, table: Table, month: str) -> tuple[Any, Any]:
        if stored := self.record.tables[table.name][month].get("span"):
            first, last = ((datetime if "T" in text else date).fromisoformat(text) for text in stored)
            return first, last
        return _span(self.read_month(table, month), str(table.split_by))

    def read(
        self,
        table: Table,
        start: date | None = None,
        end: date | None = None,
        columns: Sequence[str] | None = None,
    ) -> pl.DataFrame:
        """Return the rows in a span, month after month, each month sorted by the table's key."""
        names = list(columns or table.column_names)
        parts = [
            self.read_month(table, month).lazy().filter(_within(table, start, end)).select(names).collect()
            for month in self._months_between(table, start, end)
        ]
        return pl.concat(parts) if parts else _empty(table).select(names)

    def read_month(self, table: Table, month: str) -> pl.DataFrame:
        part = self.record.tables.get(table.name, {}).get(month)
        if part is None:
            return _empty(table).clone()
        frame = _read_parquet(self.folder / part["path"], part["sha256"])
        return frame if part["columns"] == schema_hash(table) else conform(table, frame)

    def replace(
        self, table: Table, frame: pl.DataFrame, start: date | None = None, end: date | None = None
    ) -> None:
        """Put `frame` in place of the rows in a span; with no span, of the whole table."""
        if unknown := set(frame.columns) - set(table.column_names):
            raise ValueError(f"{table.name} has no columns {sorted(unknown)}")
        if "site_id" in table.column_names and "site_id" not in frame.columns and not frame.is_empty():
            frame = frame.with_columns(site_id=pl.lit(self.site_id))
        frame = conform(table, frame)
        if table.split_by is None:
            self._write_month(table, WHOLE, frame)
            return
        inside = _within(table, start, end)
        if frame[table.split_by].null_count() or not frame.filter(~inside).is_empty():
            raise ValueError(f"rows of {table.name} lie outside {start} to {end}")
        fresh = _by_month(frame, table.split_by)
        edges = {f"{bound:%Y-%m}" for bound in (start, end) if bound is not None}
        months = {*fresh, *self._months_between(table, start, end)}
        # A bound at the very start of a month cuts no month in two.
        if end is not None and _starts_month(end):
            months.discard(f"{end:%Y-%m}")
        if start is not None and _starts_month(start) and (end is None or f"{end:%Y-%m}" != f"{start:%Y-%m}"):
            edges.discard(f"{start:%Y-%m}")
        for month in sorted(months):
            kept = self.read_month(table, month).filter(~inside) if month in edges else frame.clear()
            self._write_month(table, month, pl.concat([kept, fresh.get(month, frame.clear())]))

    def blob_names(self, prefix: str) -> list[str]:
        return sorted(name for name in self.record.blobs if name.startswith(prefix))

    def read_blob(self, name: str) -> bytes:
        blob = self.record.blobs[name]
        return read_checked(self.folder / blob["path"], blob["sha256"])

    def write_blob(self, name: str, content: bytes) -> None:
        self.record.blobs[name] = self._write("blobs", _safe_name(name), ".bin", content)

    def drop_blob(self, name: str) -> None:
        self.record.blobs.pop(name, None)

    def mark_stale(self, step: str, since: datetime = BEGINNING) -> None:
        """Note that a step must redo its work from this time on."""
        earlier = self.stale_since(step)
        self.record.stale[step] = min(since, earlier or since).astimezone(UTC).isoformat()

    def stale_since(self, step: str) -> datetime | None:
        text = self.record.stale.get(step)
        return datetime.fromisoformat(text) if text else None

    def mark_fresh(self, step: str) -> None:
        self.record.stale.pop(step, None)

    def track_settings(self, step: str, settings: object) -> None:
        """Make a step stale from the beginning if the settings that it depends on have changed."""
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=repr).encode()).hexdigest()
        known = self.notes.setdefault("settings", {})
        if known.get(step) != digest:
            known[step] = digest
            self.mark_stale(step)

    def _months_between(self, table: Table, start: date | None, end: date | None) -> list[str]:
        if table.split_by is None:
            return self.months(table)
        first, last = f"{start:%Y-%m}" if start else "", f"{end:%Y-%m}" if end else "9999"
        return [month for month in self.months(table) if first <= month <= last]

    def _write_month(self, table: Table, month: str, frame: pl.DataFrame) -> None:
        parts = self.record.tables.setdefault(table.name, {})
        if frame.is_empty():
            parts.pop(month, None)
            return
        buffer = io.BytesIO()
        # Times are stored with no zone, so that SQL clients neither shift them nor read needless files.
        plain = _sorted(frame, table.key).cast({UTC_TIME: PLAIN_TIME})
        plain.rechunk().write_parquet(buffer, compression="lz4")
        part = self._write(table.name, month, ".parquet", buffer.getvalue())
        parts[month] = {**part, "rows": frame.height, "columns": schema_hash(table)}
        if table.split_by:
            parts[month]["span"] = [time.isoformat() for time in _span(frame, table.split_by)]

    def _write(self, kind: str, stem: str, suffix: str, content: bytes) -> dict[str, Any]:
        digest = hashlib.sha256(content).hexdigest()
        relative = f"data/{kind}/{_safe_name(self.site_id)}/{stem}-{digest[:16]}{suffix}"
        path = self.folder / relative
        if path.exists() and path.read_bytes() == content:
            os.utime(path)
        else:
            write_whole(path, content)
        return {"path": relative, "sha256": digest}


def _span(frame: pl.DataFrame, column: str) -> tuple[Any, Any]:
    return frame[column].min(), frame[column].max()


def _by_month(frame: pl.DataFrame, column: str) -> dict[str, pl.DataFrame]:
    if frame.is_empty():
        return {}
    first, last = (f"{time:%Y-%m}" for time in _span(frame, column))
    if first == last:
        return {first: frame}
    months = frame.group_by(pl.col(column).cast(pl.Date).dt.truncate("1mo").alias("month"))
    return {f"{month:%Y-%m}": rows for (month,), rows in months}


def _starts_month(bound: date) -> bool:
    return bound.day == 1 and (
        not isinstance(bound, datetime)
        or bound == bound.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    )


def _sorted(frame: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    """Rows mostly come in long runs that are in order. Copying those whole is several times faster."""
    order = frame.select(pl.arg_sort_by(key, maintain_order=True)).to_series().cast(pl.Int64)
    starts = (order.diff() != 1).fill_null(True).arg_true().to_list()
    if len(starts) > max(frame.height // 300, 1):
        return frame[order]
    frame, ends = frame.rechunk(), [*starts[1:], frame.height]
    return pl.concat(frame.slice(order[start], end - start) for start, end in zip(starts, ends, strict=True))


@cache
def schema_hash(table: Table) -> str:
    return hashlib.sha256(repr([(c.name, c.type) for c in table.columns]).encode()).hexdigest()[:8]


def read_checked(path: Path, sha256: str) -> bytes:
    """Return a stored file's bytes, never damaged ones."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DamagedFileError(path, str(error.strerror)) from None
    if hashlib.sha256(content).hexdigest() != sha256:
        raise DamagedFileError(path, "its content differs from what was written")
    return content


class DamagedFileError(RimewatchError):
    """A file of the warehouse is missing or altered."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        path, cause = self.args
        return (
            f"{path} is damaged: {cause}. Restore it from a backup, or see what `rimewatch verify` advises."
        )


def forget_cached_files() -> None:
    _read_parquet.cache_clear()


@lru_cache(maxsize=6)
def _read_parquet(path: Path, sha256: str) -> pl.DataFrame:
    return pl.read_parquet(read_checked(path, sha256)).cast({PLAIN_TIME: UTC_TIME})


def _within(table: Table, start: date | None, end: date | None) -> pl.Expr:
    inside = pl.lit(True)
    if table.split_by and start is not None:
        inside &= pl.col(table.split_by) >= start
    if table.split_by and end is not None:
        inside &= pl.col(table.split_by) < end
    return inside


def _safe_name(name: str) -> str:
    """Make a user's name fit for a path. Equal content may share a file, so names may collide."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)[:60] or "_fleet"
