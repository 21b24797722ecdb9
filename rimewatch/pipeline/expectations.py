"""Run the Great Expectations suites on the days that are new anywhere in the fleet, and store the verdicts.

The library costs seconds to import and to call, so all sites share it in one process.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import day_start_utc, local_day
from rimewatch.fleet.signals import REQUIRED_SIGNALS
from rimewatch.pipeline import lineage
from rimewatch.pipeline.staleness import follow_version, working_as
from rimewatch.pipeline.step import Progress
from rimewatch.pipeline.task import Failed, attempt
from rimewatch.pipeline.validate import stored_history
from rimewatch.quality.flags import KEY, with_rated_power
from rimewatch.quality.suites import SUITES, Tested, run_suites
from rimewatch.quality.verdicts import judge_days
from rimewatch.warehouse.frames import conform
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import BEGINNING, SiteStore
from rimewatch.warehouse.stored_files import forget_cached_files
from rimewatch.warehouse.tables.measurements import CONFLICTS, SCADA
from rimewatch.warehouse.tables.quality import DAY_VERDICTS

NAME = lineage.EXPECTATIONS.name


@dataclass
class Outcome:
    """One suite's result on a load. `unexpected` counts values by signal."""

    rows: int = 0
    unexpected: dict[str, int] = field(default_factory=dict)
    held_out_days: int = 0
    errors: list[str] = field(default_factory=list)

    def add(self, other: "Outcome") -> None:
        self.rows += other.rows
        self.unexpected = dict(sorted((Counter(self.unexpected) + Counter(other.unexpected)).items()))
        self.held_out_days += other.held_out_days
        self.errors = sorted({*self.errors, *other.errors})


class _Days(NamedTuple):
    store: SiteStore
    first: date
    end: date


def with_days_to_judge(stores: Sequence[SiteStore]) -> list[SiteStore]:
    for store in stores:
        follow_version(lineage.EXPECTATIONS, store)
    return [store for store in stores if store.stale_since(NAME)]


def judge_new_days(
    stores: Sequence[SiteStore], fleet: Fleet, progress: Progress
) -> tuple[list[SiteStore], list[Failed]]:
    """Bring the stale sites up to date. Return those to commit, and the failures of the others."""
    stale = with_days_to_judge(stores)
    with ExitStack() as confined:
        for store in stale:
            confined.enter_context(working_as(lineage.EXPECTATIONS, store, fleet))
        failures = _judge(stale, fleet, progress)
    return [store for store in stale if store.site_id not in failures], list(failures.values())


def _judge(stale: Sequence[SiteStore], fleet: Fleet, progress: Progress) -> dict[str, Failed]:
    outcomes: dict[tuple[str, str], dict[str, Outcome]] = defaultdict(lambda: defaultdict(Outcome))
    failures: dict[str, Failed] = {}

    def guarded(store: SiteStore, work: Callable[..., object], *arguments: object) -> None:
        if store.site_id not in failures and (failed := attempt(NAME, store.site_id, work, *arguments)):
            failures[store.site_id] = failed

    def frames(table: Table) -> Iterator[tuple[_Days, pl.DataFrame]]:
        for days in (days for store in stale for days in _new_days(store, table, fleet)):
            progress(f"{days.store.site_id}: {table.name} {days.first:%Y-%m}")
            read: list[pl.DataFrame] = []
            guarded(days.store, lambda days=days, read=read: read.append(_rows(days, table, fleet)))
            forget_cached_files()
            yield from ((days, rows) for rows in read)

    for store in stale:
        guarded(store, _drop_withdrawn, store, fleet)
    for table in SUITES:
        for tested in run_suites(table, frames(table)):
            store = tested.label.store
            guarded(store, _record, table, tested, fleet, outcomes[store.site_id, table.name])
    for store in stale:
        known = store.notes.setdefault(NAME, {})
        fresh = {table.name: outcomes[store.site_id, table.name] for table in SUITES}
        # A table with no new rows keeps its last outcome, and a suite that could not run is tried again.
        known |= {name: {k: asdict(o) for k, o in each.items()} for name, each in fresh.items() if each}
        if not any(outcome.errors for each in fresh.values() for outcome in each.values()):
            store.mark_fresh(NAME)
    return failures


def latest_outcome(stores: Sequence[SiteStore], table: Table, suite: str) -> Outcome:
    """Return a suite's result on the latest load of each site that has rows in the table."""
    total = Outcome()
    for store in stores:
        if store.months(table):
            total.add(Outcome(**store.notes.get(NAME, {}).get(table.name, {}).get(suite, {})))
    return total


def _new_days(store: SiteStore, table: Table, fleet: Fleet) -> Iterator[_Days]:
    """Yield the local days to judge, a month at a time."""
    zone, history = fleet.site(store.site_id).timezone, stored_history(store)
    span = (history and (history.first, history.last)) if table == SCADA else store.span(table)
    if not span:
        return
    first = local_day(max(span[0], store.stale_since(NAME) or BEGINNING), zone)
    while first <= local_day(span[1], zone):
        end = (first.replace(day=1) + timedelta(days=31)).replace(day=1)
        yield _Days(store, first, end)
        first = end


def _rows(days: _Days, table: Table, fleet: Fleet) -> pl.DataFrame:
    store, history = days.store, stored_history(days.store)
    start, end = (day_start_utc(day, fleet.site(store.site_id).timezone) for day in (days.first, days.end))
    rows = store.read(table, start, end)
    if table != SCADA or history is None:
        return rows
    rows = history.split(with_rated_power(rows, fleet.turbines_at(store.site_id)))[0]
    # Loading keeps one row for each interval, so those that an export gave twice are put back.
    rivals = store.read(CONFLICTS, start, end).filter(
        pl.col("kind") == SCADA.name, ~pl.col("is_settled"), pl.col("signal").is_in(REQUIRED_SIGNALS)
    )
    return pl.concat([rows, rows.join(rivals, on=KEY, how="semi")]) if rivals.height else rows


def _drop_withdrawn(store: SiteStore, fleet: Fleet) -> None:
    history = stored_history(store)
    if history is None or store.stale_since(NAME) == BEGINNING:
        store.replace(DAY_VERDICTS, pl.DataFrame())
    else:
        last_day = local_day(history.last, fleet.site(store.site_id).timezone)
        store.replace(DAY_VERDICTS, pl.DataFrame(), last_day + timedelta(days=1))


def _record(table: Table, tested: Tested[_Days], fleet: Fleet, outcomes: dict[str, Outcome]) -> None:
    counts, held = tested.unexpected.group_by("suite", "signal").len("count"), Counter[str]()
    if table == SCADA:
        verdicts = _store_verdicts(tested, fleet)
        failed = verdicts.filter(~pl.col("passed"))
        counts = failed.group_by("suite", "signal").agg(count=pl.col("unexpected_intervals").sum())
        held.update(verdicts.drop_nulls("held_out").unique(["turbine_id", "day", "suite"])["suite"])
    for suite in SUITES[table]:
        unexpected = {signal or "time_utc": n for _, signal, n in counts.filter(suite=suite).iter_rows()}
        errors = [tested.errors[suite]] if suite in tested.errors else []
        outcomes[suite].add(Outcome(tested.keys.height, unexpected, held[suite], errors))


def _store_verdicts(tested: Tested[_Days], fleet: Fleet) -> pl.DataFrame:
    store, first, end = tested.label
    verdicts = conform(DAY_VERDICTS, judge_days(tested.keys, tested.unexpected, fleet, store.site_id))
    verdicts = verdicts.filter(~pl.col("suite").is_in(list(tested.errors))).drop("site_id")
    store.replace(DAY_VERDICTS, verdicts, first, end)
    return verdicts
