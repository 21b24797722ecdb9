"""A cycle's days, and the rows that they hold."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np

from rimewatch.fleet.days import day_start_utc
from rimewatch.fleet.settings.plant import Site
from rimewatch.models.rows import row_at, time_of
from rimewatch.models.series import Ints

TAIL_DAYS = 3


@dataclass(frozen=True)
class Window:
    """A cycle and the TAIL_DAYS before it, cut short at `data_end`."""

    site: Site
    first_day: date
    days: int
    data_end: datetime

    @property
    def period_s(self) -> int:
        return self.site.period_minutes * 60

    def row_of(self, ordinal: int) -> int:
        """Return the first row of a day."""
        return row_at(day_start_utc(date.fromordinal(ordinal), self.site.timezone), self.period_s)

    def time(self, row: int) -> datetime:
        return time_of(row, self.period_s)

    @cached_property
    def edges(self) -> Ints:
        """The first row of each day of the tail and the cycle, and of the day after."""
        return np.array(
            [self.row_of(self.first_day.toordinal() + k) for k in range(-TAIL_DAYS, self.days + 1)]
        )

    @property
    def first(self) -> int:
        return int(self.edges[0])

    @property
    def start(self) -> int:
        return int(self.edges[TAIL_DAYS])

    @property
    def end(self) -> int:
        return min(int(self.edges[-1]), row_at(self.data_end, self.period_s))

    @property
    def tail_day(self) -> date:
        return self.first_day - timedelta(TAIL_DAYS)

    @property
    def is_followed(self) -> bool:
        """Whether the next cycle has data, and so needs a baseline."""
        return row_at(self.data_end, self.period_s) > self.edges[-1]

    @cached_property
    def following(self) -> "Window":
        return Window(self.site, self.first_day + timedelta(self.days), self.days, self.data_end)
