"""How a table is declared. Kept free of heavy imports so that `rimewatch sql` starts fast."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from rimewatch.fleet.signals import SIGNALS

SqlType = Literal["VARCHAR", "DOUBLE", "FLOAT", "BIGINT", "BOOLEAN", "TIMESTAMP", "DATE"]


@dataclass(frozen=True)
class Column:
    """A column. TIMESTAMP is always UTC: zone-aware in Polars, and plain in the catalog."""

    name: str
    type: SqlType
    description: str


@dataclass(frozen=True)
class Table:
    """A table. Rows are kept sorted by `key`, in one file per site and month of `split_by`.

    With no `split_by` there is one file per site. An `internal` table is left out of the catalog.
    """

    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    split_by: str | None = None
    internal: bool = False

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]


SITE_ID = Column("site_id", "VARCHAR", "The site's id in fleet.toml.")
TURBINE_ID = Column("turbine_id", "VARCHAR", "The turbine's id in fleet.toml.")
TIME_UTC = Column("time_utc", "TIMESTAMP", "Start of the interval.")
DAY = Column("day", "DATE", "The site's local day.")


def signal_columns(names: Iterable[str]) -> tuple[Column, ...]:
    """Derive columns from the table of signals."""
    types: dict[str, SqlType] = {"number": "DOUBLE", "angle": "DOUBLE", "flag": "BOOLEAN", "text": "VARCHAR"}
    return tuple(
        Column(s.name, types[s.form], f"{s.description} Unit: {s.unit}." if s.unit else s.description)
        for s in (SIGNALS[name] for name in names)
    )
