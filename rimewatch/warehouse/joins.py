"""Look-ups that keep the number and the order of a frame's rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray


def mapped(column: pl.Series, values: Mapping[str, Any], dtype: type[pl.DataType]) -> pl.Series:
    """Return what each row's text stands for; null if it is not among the values."""
    return column.replace_strict(values, default=None, return_dtype=dtype)


def numbered(column: pl.Series, names: Sequence[str]) -> NDArray[np.int64]:
    """Return the place of each row's text among the names; -1 if it is not there."""
    return (
        column.cast(pl.Enum(names), strict=False)
        .to_physical()
        .cast(pl.Int64)
        .fill_null(-1)
        .to_numpy(writable=True)
    )


def looked_up(frame: pl.DataFrame, table: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Left join a table in which no key occurs twice. Null matches null."""
    return frame.join(table, on=key, how="left", nulls_equal=True, maintain_order="left", validate="m:1")


def beside(frame: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """Return the other's values for each row of a frame, by interval and, if the other has one, turbine."""
    key = [name for name in ("turbine_id", "time_utc") if name in other.columns]
    # Tables of one site mostly have the same rows, and comparing them costs far less than a join.
    return (other if frame[key].equals(other[key]) else looked_up(frame[key], other, key)).drop(key)
