"""One turbine's rows of a large table, as arrays on an even grid, without a query for each turbine."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import polars as pl

from rimewatch.reports.charts import Floats
from rimewatch.reports.site_data import SiteData
from rimewatch.warehouse.schema import Table

KEPT_MONTHS = 3
Columns = dict[str, np.ndarray]


class Readings:
    """Numeric columns of a table by turbine and time. Ask in order of time: few months are kept."""

    def __init__(self, data: SiteData, table: Table, columns: Sequence[pl.Expr]) -> None:
        self._data, self._table, self._columns = data, table, columns
        self._names = [column.meta.output_name() for column in columns]
        self._months = data.store.months(table)
        self._kept: dict[str, dict[str | None, Columns]] = {}

    def between(self, turbine_id: str | None, start: datetime, end: datetime) -> dict[str, Floats]:
        """Return one value for each interval, NaN where there is none. Of several, the greatest."""
        step_s, start_s = self._data.site.period_minutes * 60, int(start.timestamp())
        size = (int(end.timestamp()) - start_s) // step_s
        found = {name: np.full(size, np.nan) for name in self._names}
        first, last = f"{start:%Y-%m}", f"{end:%Y-%m}"
        for month in (month for month in self._months if first <= month <= last):
            if rows := self._month(month).get(turbine_id):
                a, b = np.searchsorted(rows["second"], [start_s, start_s + size * step_s])
                places = (rows["second"][a:b] - start_s) // step_s
                for name, values in found.items():
                    values[places] = rows[name][a:b]
        return found

    def _month(self, month: str) -> dict[str | None, Columns]:
        if month not in self._kept:
            if len(self._kept) >= KEPT_MONTHS:
                del self._kept[next(iter(self._kept))]
            frame = self._data.store.read_month(self._table, month).select(
                "turbine_id",
                pl.col("time_utc").dt.epoch("s").alias("second"),
                *(column.cast(pl.Float32) for column in self._columns),
            )
            if self._table.key != ("turbine_id", "time_utc"):
                frame = frame.group_by("turbine_id", "second").max().sort("turbine_id", "second")
            arrays = {name: frame[name].to_numpy() for name in ("second", *self._names)}
            turbines, at = {}, 0
            for length, turbine_id in frame["turbine_id"].rle().struct.unnest().iter_rows():
                turbines[turbine_id] = {name: values[at : at + length] for name, values in arrays.items()}
                at += length
            self._kept[month] = turbines
        return self._kept[month]
