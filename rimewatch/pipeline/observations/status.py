"""Turn status logs into a state for each interval."""

from datetime import datetime, timedelta

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.pipeline.observations.logs import read_log
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.file_rows import STATUS_CARRIED
from rimewatch.warehouse.tables.measurements import STATUS_LOG

# Where entries overlap, the first of these wins.
PRECEDENCE = ("maintenance", "icing", "heating", "fault", "curtailment", "running")
# Real logs lose some ends, and such an entry must not colour all later years.
LONGEST_OPEN = timedelta(days=30)
_STOPS = ("maintenance", "fault")
_PRODUCING_SHARE = 0.02
_KEY = ["turbine_id", "time_utc"]
_START, _END = pl.col("start_utc"), pl.col("end_utc")


def with_state(
    scada: pl.DataFrame,
    store: SiteStore,
    fleet: Fleet,
    start: datetime,
    end: datetime,
    adding_stops: bool = False,
) -> pl.DataFrame:
    """Add the status logs to the `state` of SCADA rows. An entry counts in each interval it touches.

    `adding_stops` adds an empty row for each interval of a logged stop in which the turbine sent none.
    """
    if not store.months(STATUS_LOG):
        return scada
    period = fleet.site(store.site_id).period
    entries = with_ends(read_log(store, STATUS_LOG, STATUS_CARRIED, start, end)).drop_nulls("state")
    rank = pl.col("state").replace_strict({state: n for n, state in enumerate(PRECEDENCE)}, default=None)
    first, until = pl.max_horizontal(_START, pl.lit(start)), pl.min_horizontal("until", pl.lit(end))
    covered = (
        entries.filter(first < until)
        .select(
            "turbine_id",
            rank=rank,
            is_open_stop=_END.is_null() & ~pl.col("ends_at_next") & pl.col("state").is_in(_STOPS),
            time_utc=pl.datetime_ranges(first.dt.truncate(period), until, period, closed="left"),
        )
        .explode("time_utc")
        .group_by("turbine_id", "time_utc")
        .agg(any_entry=pl.col("rank").min(), sure_entry=pl.col("rank").filter(~pl.col("is_open_stop")).min())
    )
    least_kw = {t.id: _PRODUCING_SHARE * t.rated_power_kw for t in fleet.turbines_at(store.site_id)}
    if adding_stops:
        stopped = pl.col("any_entry").is_in([PRECEDENCE.index(state) for state in (*_STOPS, "icing")])
        unsent = covered.filter(stopped, pl.col("turbine_id").is_in(list(least_kw))).select(_KEY)
        unsent = unsent.join(scada, on=_KEY, how="anti").sort(_KEY)
        scada = pl.concat([scada, unsent], how="diagonal") if unsent.height else scada
    is_producing = pl.col("power_kw") > pl.col("turbine_id").replace_strict(least_kw, default=None)
    logged = pl.when(is_producing).then("sure_entry").otherwise("any_entry")
    state = pl.min_horizontal(rank, logged).replace_strict(
        dict(enumerate(PRECEDENCE)), default=None, return_dtype=pl.String
    )
    return (
        scada.join(covered, on=_KEY, how="left", maintain_order="left")
        .with_columns(state=state)
        .drop("any_entry", "sure_entry")
    )


def with_ends(entries: pl.DataFrame) -> pl.DataFrame:
    """Add `until`: the logged end, or for an open entry the start of the one that supersedes it.

    Open entries with no state are a controller's modes, each of which lasts until the next open entry.
    """
    is_chained = pl.col("ends_at_next")
    enders = {
        "same_code": (_START.is_not_null(), ["turbine_id", "code"]),
        "running": (pl.col("state") == "running", ["turbine_id"]),
        "open": (_END.is_null(), ["turbine_id"]),
        "chained": (is_chained, ["turbine_id"]),
    }
    following = entries.sort("start_utc", maintain_order=True).with_columns(
        pl.when(among).then(_START).shift(-1).backward_fill().over(group).alias(name)
        for name, (among, group) in enders.items()
    )
    # Of entries that start together, none ends another.
    following = following.with_columns(
        pl.col(name).last().over(*group, "start_utc") for name, (_, group) in enders.items()
    )
    latest = pl.when(is_chained).then("chained").otherwise(_START + LONGEST_OPEN)
    next_mode = pl.when(pl.col("state").is_null()).then("open")
    until = _END.fill_null(pl.min_horizontal("same_code", "running", next_mode, latest))
    return following.with_columns(until=until).drop(enders)


def still_in_force(entries: pl.DataFrame, at: datetime) -> pl.DataFrame:
    """Return the entries that have not ended by a time, given all that began before it."""
    lasting = with_ends(entries).filter(pl.col("until").is_null() | (pl.col("until") > at))
    return lasting.drop("until")
