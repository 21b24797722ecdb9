"""One turbine's signals as arrays on a regular grid of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
import polars as pl

from rimewatch.fleet.signals import STATES
from rimewatch.models.series import Bools, Floats


@dataclass(frozen=True)
class Rows:
    """Signals by name, NaN where unknown. Flags are 0 or 1.

    Rows are numbered from 1970, so that a number means the same interval in every run.
    """

    first: int
    length: int
    period_s: int
    signals: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.signals[name] if name in self.signals else np.full(self.length, np.nan)

    def has(self, name: str) -> bool:
        return name in self.signals and not np.isnan(self.signals[name]).all()

    def in_state(self, *states: str) -> Bools:
        if "state" not in self.signals:
            return np.zeros(self.length, bool)
        code = self["state"]
        return np.logical_or.reduce([code == STATES.index(state) for state in states])

    def count(self, hours: float) -> int:
        """Return how many rows span a duration; at least one."""
        return max(1, round(hours * 3600 / self.period_s))

    @property
    def period_h(self) -> float:
        return self.period_s / 3600

    def adding(self, **signals: Floats) -> "Rows":
        return replace(self, signals={**self.signals, **signals})

    def after(self, skipped: int) -> "Rows":
        signals = {name: values[skipped:] for name, values in self.signals.items()}
        return Rows(self.first + skipped, self.length - skipped, self.period_s, signals)


def row_at(instant: datetime, period_s: int) -> int:
    """Return the number of the first row that starts at or after an instant."""
    return -(-int(instant.timestamp()) // period_s)


def time_of(row: int, period_s: int) -> datetime:
    return datetime.fromtimestamp(row * period_s, UTC)


def rows_by_turbine(
    observations: pl.DataFrame, turbine_ids: Sequence[str], first: int, end: int, period_s: int
) -> list[Rows]:
    """Lay observations on the grid. The signal `present` is 1 where the turbine has a row at all."""
    frame = observations.with_columns(
        turbine=pl.col("turbine_id").replace_strict(turbine_ids, range(len(turbine_ids)), default=None),
        row=pl.col("time_utc").dt.epoch("s") // period_s - first,
        state=pl.col("state").replace_strict(STATES, range(len(STATES)), default=None, return_dtype=pl.Int8),
        present=pl.lit(True),
    ).filter(pl.col("turbine").is_not_null(), pl.col("row").is_between(0, end - first, closed="left"))
    place = frame["turbine"].cast(pl.Int64).to_numpy() * (end - first) + frame["row"].to_numpy()
    grids = {}
    for column in frame.drop("turbine", "row"):
        if (column.dtype.is_numeric() or column.dtype == pl.Boolean) and column.null_count() < len(column):
            grids[column.name] = np.full((len(turbine_ids), end - first), np.nan)
            grids[column.name].reshape(-1)[place] = column.cast(pl.Float64).to_numpy()
    return [
        Rows(first, end - first, period_s, {name: grid[k] for name, grid in grids.items()})
        for k in range(len(turbine_ids))
    ]
