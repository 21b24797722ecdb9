"""Tell a site's history from rows whose clock was wrong, which lie far from it for their number."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import polars as pl

from rimewatch.warehouse.joins import mapped

# A silence this long parts two spells of rows.
SILENCE = timedelta(days=1)
# A spell is stray if the silence that parts it from the history is this many times as long as itself.
REMOTENESS = 100
# Where the other turbines have data, a spell that is longer than this may well be real.
LONGEST_LONE_STRAY = timedelta(hours=1)
# Clocks that have lost the time start again from here, and may run for months before anyone sets them.
CLOCK_RESET = datetime(2000, 1, 1, tzinfo=UTC)
_YEAR = timedelta(days=365)
_FIRST, _LAST = pl.col("first_utc"), pl.col("last_utc")


@dataclass(frozen=True)
class History:
    """The times of a site's first and last sound rows, and of each turbine's first."""

    first: datetime
    last: datetime
    first_seen: dict[str, datetime]

    def split(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return the rows that belong to the history, and the strays."""
        firsts = {name: int(time.timestamp()) for name, time in self.first_seen.items()}
        seconds = rows["time_utc"].dt.epoch("s")
        is_sound = (seconds >= mapped(rows["turbine_id"], firsts, pl.Int64)).fill_null(False)
        is_sound &= seconds <= self.last.timestamp()
        return (rows, rows.clear()) if is_sound.all() else (rows.filter(is_sound), rows.filter(~is_sound))


def spells_of(rows: pl.DataFrame) -> pl.DataFrame:
    """Return turbine_id, first_utc, last_utc and intervals, from rows in order of turbine and time."""
    turbine, time = pl.col("turbine_id"), pl.col("time_utc")
    begins = ((turbine != turbine.shift()) | (time.diff() > SILENCE)).fill_null(True)
    return (
        rows.with_row_index()
        .with_columns(previous=time.shift())
        .filter(begins)
        .select(
            turbine,
            first_utc=time,
            last_utc=pl.col("previous").shift(-1).fill_null(rows["time_utc"].last()),
            intervals=(pl.col("index").shift(-1).fill_null(rows.height) - pl.col("index")).cast(pl.Int64),
        )
    )


def find_history(spells: pl.DataFrame, period: timedelta) -> History | None:
    """`spells` may be cut anywhere. Those that are `vouched` for by the user are never stray."""
    if spells.is_empty():
        return None
    first, last = _sound_ends(_joined(spells), period, timedelta.max)
    inside = spells.filter(_FIRST.is_between(first, last))
    by_turbine = _joined(inside, "turbine_id")
    first_seen = dict(by_turbine.select("turbine_id", _FIRST).iter_rows())
    for (name,), own in by_turbine.filter(pl.len().over("turbine_id") > 1).group_by("turbine_id"):
        first_seen[name] = _sound_ends(own, period, LONGEST_LONE_STRAY)[0]
    return History(min(first_seen.values()), last, dict(sorted(first_seen.items())))


def _joined(spells: pl.DataFrame, *by: str) -> pl.DataFrame:
    """Join the spells that no silence parts. Each is as long as the most that one turbine has in it."""
    reached = _LAST.cum_max().shift()
    begins = (_FIRST - (reached.over(by) if by else reached) > SILENCE).fill_null(True)
    return (
        spells.sort(*by, _FIRST)
        .with_columns(number=begins.cum_sum())
        .with_columns(pl.col("intervals").sum().over("number", "turbine_id"))
        .group_by("number", *by, maintain_order=True)
        .agg(_FIRST.min(), _LAST.max(), pl.col("intervals", "vouched").max())
    )


def _sound_ends(spells: pl.DataFrame, period: timedelta, longest: timedelta) -> tuple[datetime, datetime]:
    """Start from the longest spell, and take in the others until all that are left are remote."""
    latest = spells.select(_FIRST.max()).item()
    was_reset = _FIRST.is_between(CLOCK_RESET - SILENCE, CLOCK_RESET + SILENCE) & _LAST.lt(latest - _YEAR)
    spells = spells.filter(~was_reset | pl.col("vouched")).sort("intervals", _FIRST, descending=True)
    rows = spells.select(_FIRST, _LAST, "intervals", "vouched").rows()
    first, last = rows[0][:2]
    while True:
        reached = first, last
        for begin, end, intervals, vouched in rows:
            length = intervals * period
            if vouched or length > longest or max(first - end, begin - last) <= REMOTENESS * length:
                first, last = min(first, begin), max(last, end)
        if (first, last) == reached:
            return first.astimezone(UTC), last.astimezone(UTC)
