"""A table's rows as a Polars frame: its types, its months, and how two versions differ."""

from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any

import polars as pl

from rimewatch.warehouse.schema import Table

UTC_TIME = pl.Datetime("us", "UTC")
POLARS_TYPES: dict[str, pl.DataType] = {
    "VARCHAR": pl.String(),
    "DOUBLE": pl.Float64(),
    "FLOAT": pl.Float32(),
    "BIGINT": pl.Int64(),
    "BOOLEAN": pl.Boolean(),
    "TIMESTAMP": UTC_TIME,
    "DATE": pl.Date(),
}
_LONG_RUN = 500


@cache
def polars_schema(table: Table) -> pl.Schema:
    """The result is shared, so leave it as it is."""
    return pl.Schema({column.name: POLARS_TYPES[column.type] for column in table.columns})


def conform(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Give a frame the table's columns, order and types. Absent columns and NaN become null."""
    if frame.is_empty():
        return no_rows(table)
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


def no_rows(table: Table) -> pl.DataFrame:
    return _empty(table).clone()


@cache
def _empty(table: Table) -> pl.DataFrame:
    return pl.DataFrame(schema=polars_schema(table))


def month_span(month: str) -> tuple[datetime, datetime]:
    """Return the start and the end of a month given as YYYY-MM."""
    start = datetime(int(month[:4]), int(month[5:]), 1, tzinfo=UTC)
    return start, (start + timedelta(days=32)).replace(day=1)


def extremes(column: pl.Series) -> tuple[Any, Any]:
    return column.min(), column.max()


def by_month(frame: pl.DataFrame, column: str) -> dict[str, pl.DataFrame]:
    """Split rows by the month, as YYYY-MM, of a time or a day."""
    if frame.is_empty():
        return {}
    first, last = (f"{time:%Y-%m}" for time in extremes(frame[column]))
    if first == last:
        return {first: frame}
    end = month_span(first)[1]
    if f"{end:%Y-%m}" == last:
        is_early = frame[column] < (end.date() if frame[column].dtype == pl.Date else end)
        return {first: frame.filter(is_early), last: frame.filter(~is_early)}
    months = frame.group_by(pl.col(column).cast(pl.Date).dt.truncate("1mo").alias("month"))
    return {f"{month:%Y-%m}": rows for (month,), rows in months}


def within(table: Table, start: date | None, end: date | None) -> pl.Expr:
    inside = pl.lit(True)
    if table.split_by and start is not None:
        inside &= pl.col(table.split_by) >= start
    if table.split_by and end is not None:
        inside &= pl.col(table.split_by) < end
    return inside


def differing_rows(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Return the rows that only one of two versions has."""
    if not old.is_empty() and not new.is_empty():
        before, after = old.hash_rows(), new.hash_rows()
        old, new = old.filter(~before.is_in(after.implode())), new.filter(~after.is_in(before.implode()))
    return pl.concat([old, new])


def first_difference(table: Table, old: pl.DataFrame, new: pl.DataFrame) -> Any:
    """Return the first time or day at which two versions of a table's rows differ, or None."""
    return differing_rows(old, new).select(pl.min(str(table.split_by))).item()


def in_key_order(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Sort rows stably by the table's key.

    A large month is mostly a few long runs, such as each turbine's old rows and its new ones. Those are put
    in order as they are, which saves a copy of the month.
    """
    if frame.height >= _LONG_RUN:
        if table.key[0] == "turbine_id" and len(frame["turbine_id"][:_LONG_RUN].rle()) > _LONG_RUN / 2:
            frame = pl.concat(frame.partition_by("turbine_id"))
        runs = frame[table.key[0]].rle().struct.unnest()
        if runs.height * _LONG_RUN <= frame.height:
            runs = runs.with_columns(end=pl.col("len").cum_sum()).sort("value", maintain_order=True)
            frame = pl.concat([frame.slice(end - length, length) for length, _, end in runs.iter_rows()])
            if frame.is_sorted(*table.key):
                return frame
    return frame.sort(table.key, maintain_order=True)
