"""Joins and sorts for rows that come in long runs of one turbine, as stored rows do.

Polars would hash or compare the text of every row. These look at each run once. They are right for any order.
"""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

# Copying a run whole beats gathering its rows once runs are about this long.
LONG_RUN_ROWS = 300


def _runs(keys: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.int64]]:
    """Return the key and the length of each run of equal keys."""
    is_first = np.arange(keys.height) == 0
    for column in keys:
        is_first[1:] |= column[1:].ne_missing(column[:-1]).to_numpy()
    return keys.filter(is_first), np.diff(is_first.nonzero()[0], append=keys.height)


def _run_numbers(lengths: NDArray[np.int64]) -> NDArray[np.uint32]:
    return np.arange(len(lengths), dtype=np.uint32).repeat(lengths)


def mapped(column: pl.Series, values: Mapping[str, Any], dtype: type[pl.DataType]) -> pl.Series:
    """Return what each row's text stands for; null if it is not among the values."""
    keys, lengths = _runs(column.to_frame())
    found = keys.to_series().replace_strict(values, default=None, return_dtype=dtype)
    return found.gather(_run_numbers(lengths))


def numbered(column: pl.Series, names: Sequence[str]) -> NDArray[np.int64]:
    """Return the place of each row's text among the names; -1 if it is not there."""
    keys, lengths = _runs(column.to_frame())
    found = keys.to_series().replace_strict(names, range(len(names)), default=-1, return_dtype=pl.Int64)
    return found.to_numpy().repeat(lengths)


def looked_up(frame: pl.DataFrame, table: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Left join a table in which no key occurs twice. Null matches null."""
    keys, lengths = _runs(frame[list(key)])
    found = keys.join(table, on=key, how="left", nulls_equal=True, maintain_order="left", validate="m:1")
    return frame.hstack(with_cheap_nulls(found.drop(key))[_run_numbers(lengths)])


def beside(frame: pl.DataFrame, other: pl.DataFrame, period: timedelta) -> pl.DataFrame:
    """Return the other's values for each row of a frame, by interval and, if the other has one, turbine.

    Both must be on the grid of the period, with no null key, and the other with no key twice.
    """
    key = [name for name in ("turbine_id", "time_utc") if name in other.columns]
    both = pl.concat([frame[key], other[key]])
    place = both["time_utc"].dt.epoch("us").to_numpy() // (period // timedelta(microseconds=1))
    place = place - place.min()
    if "turbine_id" in key:
        place += _ranks(both["turbine_id"]).astype(np.int64) * (place.max() + 1)
    holder = np.full(place.max() + 1, -1)
    holder[place[frame.height :]] = np.arange(other.height)
    found = pl.Series(holder[place[: frame.height]]).cast(pl.UInt32, strict=False)
    return other.drop(key).select(pl.all().gather(found))


def in_order(frame: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Return the rows sorted by the key, with nulls first. Equal keys keep their order."""
    order = _order(frame[list(key)].rechunk())
    starts = np.flatnonzero(np.diff(order, prepend=-2) != 1).tolist()
    if len(starts) > max(frame.height // LONG_RUN_ROWS, 1):
        return frame.rechunk()[order]
    spans = zip(starts, [*starts[1:], frame.height], strict=False)
    return pl.concat([frame.slice(int(order[a]), b - a) for a, b in spans] or [frame]).rechunk()


def _order(keys: pl.DataFrame) -> NDArray[np.int64]:
    *labels, times = keys
    if keys.height > LONG_RUN_ROWS and labels and times.dtype.is_temporal() and not times.has_nulls():
        order = np.argsort(times.to_physical().to_numpy(), kind="stable")
        for label in reversed(labels):
            order = order[np.argsort(_ranks(label)[order], kind="stable")]
        return order
    return (
        keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series().cast(pl.Int64).to_numpy()
    )


def _ranks(column: pl.Series) -> NDArray[Any]:
    """Number the values in order, null first, and in the smallest type, which NumPy sorts by radix."""
    keys, lengths = _runs(column.to_frame())
    values = keys.to_series()
    if values.dtype == pl.String:
        ranks = values.cast(pl.Enum(values.unique().drop_nulls().sort())).to_physical().cast(pl.UInt32) + 1
    else:
        ranks = values.rank("dense")
    return ranks.fill_null(0).shrink_dtype().to_numpy().repeat(lengths)


def with_cheap_nulls(frame: pl.DataFrame) -> pl.DataFrame:
    """Hold each empty column as one value, so that filtering and copying skip it."""
    counts = zip(frame.columns, frame.dtypes, frame.null_count().row(0), strict=True) if frame.width else ()
    empty = [pl.lit(None, dtype).alias(name) for name, dtype, nulls in counts if nulls == frame.height > 0]
    return frame.with_columns(empty) if empty else frame
