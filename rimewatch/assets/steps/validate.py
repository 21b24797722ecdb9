"""Flag the doubtful values among a site's new rows, a month at a time."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import polars as pl

from rimewatch.assets.steps.site_step import Progress, SiteStep
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import SIGNALS
from rimewatch.quality.flags import CONTEXT_AFTER, CONTEXT_BEFORE, flag_rows
from rimewatch.quality.plausibility import find_implausible
from rimewatch.quality.stuck import PATIENCE_H
from rimewatch.warehouse.frames import first_difference
from rimewatch.warehouse.site_store import BEGINNING, SiteStore
from rimewatch.warehouse.tables.measurements import CONFLICTS, SCADA
from rimewatch.warehouse.tables.quality import DATA_WARNINGS, ROW_FLAGS

# The stale mark of the Great Expectations suites, which run on the whole fleet at once.
EXPECTATIONS = "expectations"


def plan(store: SiteStore, fleet: Fleet) -> None:
    store.track_settings(
        "validate",
        [
            fleet.site(store.site_id).period_minutes,
            [(turbine.id, turbine.rated_power_kw) for turbine in fleet.turbines_at(store.site_id)],
            [(signal.name, signal.low, signal.high) for signal in SIGNALS.values()],
            PATIENCE_H,
        ],
    )


def work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    since = store.stale_since("validate") or BEGINNING
    store.mark_stale(EXPECTATIONS, since)
    store.mark_stale("analyse", since)
    period, turbines = fleet.site(store.site_id).period, fleet.turbines_at(store.site_id)
    span = store.span(SCADA)
    if span is None or not turbines or since <= span[0]:
        # Starting afresh reads none of the old flags, which also mends a damaged file of them.
        store.replace(ROW_FLAGS, pl.DataFrame())
        store.replace(DATA_WARNINGS, pl.DataFrame())
        store.notes.pop("validate", None)
    if span is None or not turbines:
        return
    first, end = _floor(span[0], period), _floor(span[1], period) + period
    before = store.notes.get("validate", {"end": BEGINNING.isoformat(), "first_seen": {}})
    # New rows can show that earlier ones were stuck, and that the time since the last ones was a gap.
    changed = min(since, end, datetime.fromisoformat(before["end"]))
    start = max(first, _floor(changed - CONTEXT_AFTER, period))
    known = {name: datetime.fromisoformat(time) for name, time in before["first_seen"].items()}
    first_seen = {t.id: known[t.id] for t in turbines if first <= known.get(t.id, start) < start}
    _drop_outside(store, first, end)

    for month_start, month_end in _months(start, end):
        progress(f"{month_start:%Y-%m}")
        low, high = max(start, month_start), min(end, month_end)
        scada = store.read(SCADA, low - CONTEXT_BEFORE - CONTEXT_AFTER, high + CONTEXT_AFTER)
        firsts = dict(scada.group_by("turbine_id").agg(pl.col("time_utc").min()).iter_rows())
        first_seen = {t.id: firsts[t.id] for t in turbines if t.id in firsts} | first_seen
        flags = flag_rows(scada, store.read(CONFLICTS, low, high), turbines, first_seen, period, low, high)
        _replace_flags(store, flags, low, high, since)
        warnings = find_implausible(store.read_month(SCADA, f"{month_start:%Y-%m}"), turbines, period)
        month = month_start.date()
        store.replace(DATA_WARNINGS, warnings.with_columns(month=month), month, month + timedelta(days=1))
    store.notes["validate"] = {
        "end": end.isoformat(),
        "first_seen": {name: time.isoformat() for name, time in sorted(first_seen.items())},
    }


def validated_end(store: SiteStore) -> datetime | None:
    """Return the end of the site's validated SCADA, without reading a file."""
    return datetime.fromisoformat(store.notes["validate"]["end"]) if "validate" in store.notes else None


def _replace_flags(
    store: SiteStore, flags: pl.DataFrame, start: datetime, end: datetime, since: datetime
) -> None:
    """Store flags. Where they differ before the data changed, the analysis must go back further."""
    if start < since:
        old, new = (
            frame.select(flags.columns).filter(pl.col("time_utc") < since)
            for frame in (store.read(ROW_FLAGS, start, end), flags)
        )
        if changed := first_difference(ROW_FLAGS, old, new):
            store.mark_stale("analyse", changed)
    store.replace(ROW_FLAGS, flags, start, end)


def _drop_outside(store: SiteStore, first: datetime, end: datetime) -> None:
    """Drop what was found in data that have since been withdrawn."""
    flagged = store.span(ROW_FLAGS)
    if flagged and flagged[0] < first:
        store.replace(ROW_FLAGS, pl.DataFrame(), end=first)
    if flagged and flagged[1] >= end:
        store.replace(ROW_FLAGS, pl.DataFrame(), start=end)
        store.mark_stale("analyse", end)
    store.replace(DATA_WARNINGS, pl.DataFrame(), end=first.date().replace(day=1))
    store.replace(
        DATA_WARNINGS, pl.DataFrame(), start=(end - timedelta.resolution).date() + timedelta(days=1)
    )


def _floor(time: datetime, period: timedelta) -> datetime:
    return (time - (time - BEGINNING) % period).astimezone(UTC)


def _months(start: datetime, end: datetime) -> Iterator[tuple[datetime, datetime]]:
    month = datetime(start.year, start.month, 1, tzinfo=UTC)
    while month < end:
        following = (month + timedelta(days=31)).replace(day=1)
        yield month, following
        month = following


VALIDATE = SiteStep("validate", plan, work)
