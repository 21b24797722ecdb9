"""Read and write one site's tables. Files are immutable and named by their content."""

import copy
import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.warehouse.frames import (
    by_month,
    conform,
    extremes,
    in_key_order,
    month_span,
    no_rows,
    polars_schema,
    within,
)
from rimewatch.warehouse.manifest import SiteRecord, write_whole
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.stored_files import from_parquet, read_checked, read_parquet, to_parquet

BEGINNING = datetime(1970, 1, 1, tzinfo=UTC)
WHOLE = "all"


class UndeclaredTableError(RimewatchError):
    """A step has used a table that its lineage does not name."""


class _Confinement(NamedTuple):
    step: str
    readable: frozenset[str]
    writable: frozenset[str]
    only: Mapping[Table, Sequence[str]]


class _Held(NamedTuple):
    """A month that is not in a file yet. Its rows are in no order."""

    table: Table
    month: str
    rows: pl.DataFrame


class SiteStore:
    """One site's tables, blobs and notes. It can be sent to a worker and back.

    Writes make new files and change only `record`. They count once the warehouse commits the store.
    `start` and `end` refer to the table's `split_by` column, and `end` is exclusive. `replaced_from` has the
    earliest `start` of each table's writes.
    """

    def __init__(self, folder: Path, site_id: str, record: SiteRecord) -> None:
        self.folder = folder
        self.site_id = site_id
        self.record = record
        self.replaced_from: dict[str, datetime] = {}
        self._held: dict[str, _Held] | None = None
        self._confinement: _Confinement | None = None

    def copy(self) -> Self:
        """Return a store whose changes leave this one alone."""
        other = copy.copy(self)
        other.record, other.replaced_from = self.record.copy(), {}
        return other

    @contextmanager
    def confined(
        self, step: str, reads: Sequence[Table], writes: Sequence[Table], only: Mapping[Table, Sequence[str]]
    ) -> Iterator[None]:
        """Refuse all other tables in this block, and of those under `only` all other columns."""
        outer, writable = self._confinement, frozenset(table.name for table in writes)
        self._confinement = _Confinement(step, writable | {table.name for table in reads}, writable, only)
        try:
            yield
        finally:
            self._confinement = outer

    @property
    def notes(self) -> dict[str, Any]:
        return self.record.notes

    def months(self, table: Table) -> list[str]:
        """Return the months that hold rows, as YYYY-MM, in order."""
        return sorted(self._parts(table))

    def row_count(self, table: Table) -> int:
        return sum(part["rows"] for part in self._parts(table).values())

    def checksums(self, table: Table) -> dict[str, str]:
        """Return the checksum of each month's file."""
        return {month: part["sha256"] for month, part in self._parts(table).items()}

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
        return extremes(self.read_month(table, month, [str(table.split_by)]).to_series())

    def read(
        self,
        table: Table,
        start: date | None = None,
        end: date | None = None,
        columns: Sequence[str] | None = None,
    ) -> pl.DataFrame:
        """Return the rows in a span, month after month, each month sorted by the table's key."""
        parts = []
        for month in self._months_between(table, start, end):
            is_whole = table.split_by is None or _covers(month, start, end)
            where = None if is_whole else within(table, start, end)
            parts.append(self.read_month(table, month, columns, where))
        return pl.concat(parts) if parts else no_rows(table)[list(columns or table.column_names)]

    def read_month(
        self, table: Table, month: str, columns: Sequence[str] | None = None, where: pl.Expr | None = None
    ) -> pl.DataFrame:
        """`where` may test the table's `split_by` column."""
        part, names = self._parts(table).get(month), list(columns or table.column_names)
        if self._confinement and set(names) - set(self._confinement.only.get(table, names)):
            raise _undeclared(self._confinement.step, "read those columns of", table)
        if part is None:
            return no_rows(table)[names]
        if (held := self._held_rows(table, month)) is not None:
            return in_key_order(table, held if where is None else held.filter(where))[names]
        if part["columns"] != schema_hash(table):
            rows = conform(table, from_parquet(self._content(part), None))
            return (rows if where is None else rows.filter(where))[names]
        # An empty column is not read. As one value, it costs nothing to filter and copy either.
        empty = {name for k, name in enumerate(table.column_names) if part.get("empty", 0) >> k & 1}
        wanted = dict.fromkeys(
            [*(name for name in names if name not in empty), table.split_by or table.key[0]]
        )
        rows, types = self._read_file(part, tuple(wanted), where), polars_schema(table)
        absent = [pl.lit(None, types[name]).alias(name) for name in names if name not in wanted]
        return (rows.with_columns(absent) if absent else rows)[names]

    def replace(
        self, table: Table, frame: pl.DataFrame, start: date | None = None, end: date | None = None
    ) -> None:
        """Put `frame` in place of the rows in a span; with no span, of the whole table."""
        if self._confinement and table.name not in self._confinement.writable:
            raise _undeclared(self._confinement.step, "write", table)
        if unknown := set(frame.columns) - set(table.column_names):
            raise ValueError(f"{table.name} has no columns {sorted(unknown)}")
        if "site_id" in table.column_names and "site_id" not in frame.columns and not frame.is_empty():
            frame = frame.with_columns(site_id=pl.lit(self.site_id))
        frame = conform(table, frame)
        if table.split_by is None:
            self._write_month(table, WHOLE, frame)
            return
        inside = within(table, start, end)
        if frame[table.split_by].null_count() or not frame.select(inside.all()).item():
            raise ValueError(f"rows of {table.name} lie outside {start} to {end}")
        first = _instant(start or date.min)
        self.replaced_from[table.name] = min(first, self.replaced_from.get(table.name, first))
        fresh = by_month(frame, table.split_by)
        for month in sorted({*fresh, *self._months_between(table, start, end)}):
            rows = fresh.get(month, no_rows(table))
            if not _covers(month, start, end):
                held = self._held_rows(table, month)
                kept = self.read_month(table, month, None, ~inside) if held is None else held.filter(~inside)
                rows = pl.concat([kept, rows]) if kept.height else rows
            self._write_month(table, month, rows)

    @contextmanager
    def holding_last_months(self) -> Iterator[None]:
        """Keep the month last replaced of each table in memory, for work that will soon add to it."""
        self._held = {}
        try:
            yield
            while self._held:
                self._write_file(*self._held.popitem()[1])
        finally:
            self._held = None

    def blob_names(self, prefix: str) -> list[str]:
        return sorted(name for name in self.record.blobs if name.startswith(prefix))

    def read_blob(self, name: str) -> bytes:
        return self._content(self.record.blobs[name])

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

    def _parts(self, table: Table) -> dict[str, dict[str, Any]]:
        if self._confinement and table.name not in self._confinement.readable:
            raise _undeclared(self._confinement.step, "read", table)
        return self.record.tables.get(table.name, {})

    def _content(self, file: dict[str, Any]) -> bytes:
        return read_checked(self.folder / file["path"], file["sha256"])

    def _read_file(
        self, part: dict[str, Any], columns: tuple[str, ...], where: pl.Expr | None
    ) -> pl.DataFrame:
        return read_parquet(self.folder / part["path"], part["sha256"], part["rows"], columns, where)

    def _months_between(self, table: Table, start: date | None, end: date | None) -> list[str]:
        if table.split_by is None:
            return self.months(table)
        first, stop = _instant(start or date.min), _instant(end or date.max)
        spans = ((month, *month_span(month)) for month in self.months(table))
        return [month for month, begins, ends in spans if first < ends and begins < stop]

    def _held_rows(self, table: Table, month: str) -> pl.DataFrame | None:
        held = (self._held or {}).get(table.name)
        return held.rows if held and held.month == month else None

    def _write_month(self, table: Table, month: str, frame: pl.DataFrame) -> None:
        if self._held and (held := self._held.pop(table.name, None)) and held.month != month:
            self._write_file(*held)
        parts = self.record.tables.setdefault(table.name, {})
        if frame.is_empty():
            parts.pop(month, None)
            return
        parts[month] = {"rows": frame.height, "columns": schema_hash(table)}
        if table.split_by:
            parts[month]["span"] = [each.isoformat() for each in extremes(frame[table.split_by])]
        if self._held is None:
            self._write_file(table, month, frame)
        else:
            self._held[table.name] = _Held(table, month, frame)

    def _write_file(self, table: Table, month: str, frame: pl.DataFrame) -> None:
        parts, rows = self.record.tables[table.name], in_key_order(table, frame)
        empty = sum((nulls == rows.height) << k for k, nulls in enumerate(rows.null_count().row(0)))
        file = self._write(table.name, month, ".parquet", to_parquet(rows, not table.internal))
        parts[month] = {**file, **parts[month], "empty": empty}

    def _write(self, kind: str, stem: str, suffix: str, content: bytes) -> dict[str, Any]:
        digest = hashlib.sha256(content).hexdigest()
        relative = f"data/{kind}/{_safe_name(self.site_id)}/{stem}-{digest[:16]}{suffix}"
        path = self.folder / relative
        if path.exists() and path.read_bytes() == content:
            os.utime(path)
        else:
            write_whole(path, content)
        return {"path": relative, "sha256": digest}


def _undeclared(step: str, use: str, table: Table) -> UndeclaredTableError:
    return UndeclaredTableError(
        f"The step {step} may not {use} {table.name}. Declare that in rimewatch/pipeline/lineage.py."
    )


def _instant(bound: date) -> datetime:
    return bound if isinstance(bound, datetime) else datetime.combine(bound, time(), UTC)


def _covers(month: str, start: date | None, end: date | None) -> bool:
    begins, ends = month_span(month)
    return _instant(start or date.min) <= begins and ends <= _instant(end or date.max)


@cache
def schema_hash(table: Table) -> str:
    return hashlib.sha256(repr([(c.name, c.type) for c in table.columns]).encode()).hexdigest()[:8]


def _safe_name(name: str) -> str:
    """Make a user's name fit for a path. Equal content may share a file, so names may collide."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)[:60] or "_fleet"
