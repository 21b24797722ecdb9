"""What has become of the alarms that an audience knows, and of its totals when history is analysed again.

Each revision is kept with the day of the summary that told it, so that it is told once.
"""

import json
import sqlite3
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

import polars as pl

from rimewatch.fleet.signals import CAUSES
from rimewatch.reports import wording
from rimewatch.reports.figures.changed_days import forget_changes, totals_then_and_now
from rimewatch.reports.figures.site_data import SiteData
from rimewatch.warehouse.tables.ledger import ALARMS

# Longer than any event of hours or days stays unsettled. Alarms of underperformance are followed for good.
FOLLOWED_FOR = timedelta(days=30)
# Corrected data can move an alarm. An event this near still bears it out.
NEAR = timedelta(hours=3)
WHY_UPGRADED = (
    "rimewatch was upgraded and has analysed the history again. Causes are now decided with hindsight, "
    "logged stops and set-points always count, and a site's first days are assessed. Event ids have changed."
)
WHY_REDONE = "The history was analysed again, because the settings or the version of rimewatch changed."


@dataclass(frozen=True)
class Alarm:
    """`became` is the cause of its event, if it has one. `told_on` is the summary that told its revision."""

    site_id: str
    turbine_id: str
    cause: str
    raised_utc: str
    became: str | None
    event_id: str | None
    told_on: str = ""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.turbine_id, self.cause, self.raised_utc

    @property
    def raised_at(self) -> datetime:
        return datetime.fromisoformat(self.raised_utc)

    @property
    def outcome(self) -> str:
        return "confirmed" if self.became == self.cause else "changed" if self.became else "withdrawn"

    def text(self, timezone: str, day: date) -> str:
        verdict = {
            "withdrawn": "was withdrawn",
            "changed": f"is now booked as {self.became}",
            "confirmed": "stands after all",
        }[self.outcome]
        return f"{self.cause} alarm of {wording.clock(self.raised_at, timezone, day)} {verdict}"


@dataclass(frozen=True)
class Restatement:
    """A site's kWh by cause up to the day `until`, before and after its history was analysed again."""

    site_id: str
    why: str
    until: str
    before_kwh: list[float]
    after_kwh: list[float]
    told_on: str


@dataclass(frozen=True)
class Revisions:
    alarms: list[Alarm] = field(default_factory=list)
    restatements: list[Restatement] = field(default_factory=list)

    @property
    def restated(self) -> list[str]:
        """Why the totals moved and how, in a few lines for all sites together."""
        if not self.restatements:
            return []
        until = date.fromisoformat(max(each.until for each in self.restatements))
        sites = wording.some([each.site_id for each in self.restatements])
        lines = [*dict.fromkeys(each.why for each in self.restatements)]
        lines.append(f"These are the losses of {sites} from the first data to {wording.short_day(until)}.")
        for place, cause in enumerate(CAUSES):
            before = sum(each.before_kwh[place] for each in self.restatements)
            after = sum(each.after_kwh[place] for each in self.restatements)
            old, new = wording.mwh(before), wording.mwh(after)
            moved = f"stays at {new} MWh" if old == new else f"was {old} MWh and is now {new} MWh"
            lines.append(f"{cause.capitalize()} {moved}.")
        return lines


@dataclass(frozen=True)
class _Known:
    """What an audience knows of a site. `analysis` stands for the settings and the method."""

    analysis: str
    data_until_utc: str
    alarms: list[Alarm]
    restatement: Restatement | None


def revisions_told(record: sqlite3.Connection, audience: str, sites: list[SiteData], day: date) -> Revisions:
    """Return what the audience's summary of this day has told."""
    return _told_on(day, [known for data in sites if (known := _read(record, audience, data))])


def revisions_due(
    record: sqlite3.Connection, audience: str, sites: list[SiteData], day: date, repeats: bool
) -> Revisions:
    """Return what is news to the audience. One that `repeats` the day's summary gets its revisions again."""
    due = _told_on(day, [known for data in sites if (known := _updated(record, audience, data, day))])
    told = Revisions() if repeats else revisions_told(record, audience, sites, day)
    return Revisions(
        [each for each in due.alarms if each not in told.alarms],
        [each for each in due.restatements if each not in told.restatements],
    )


def note_revisions(record: sqlite3.Connection, audience: str, sites: list[SiteData], day: date) -> None:
    """Keep what the summary of this day tells. Days that were restated no longer count as changed."""
    with record:
        record.execute("BEGIN")
        for data in sites:
            before, known = _read(record, audience, data), _updated(record, audience, data, day)
            if known is None or known == before:
                continue
            if known.restatement != (before and before.restatement):
                forget_changes(record, audience, data)
            text = json.dumps(asdict(known))
            record.execute("REPLACE INTO known_alarms VALUES (?, ?, ?)", [audience, data.site.id, text])


def _told_on(day: date, sites: list[_Known]) -> Revisions:
    alarms = [alarm for known in sites for alarm in known.alarms if alarm.told_on == str(day)]
    return Revisions(
        sorted(alarms, key=lambda alarm: (alarm.cause != "icing", alarm.raised_utc, alarm.turbine_id)),
        [k.restatement for k in sites if k.restatement and k.restatement.told_on == str(day)],
    )


def _read(record: sqlite3.Connection, audience: str, data: SiteData) -> _Known | None:
    query = "SELECT known FROM known_alarms WHERE audience = ? AND site_id = ?"
    if not (row := record.execute(query, [audience, data.site.id]).fetchone()):
        return None
    stored = json.loads(row[0])
    alarms, restated = [Alarm(**alarm) for alarm in stored["alarms"]], stored["restatement"]
    return _Known(stored["analysis"], stored["data_until_utc"], alarms, restated and Restatement(**restated))


def _updated(record: sqlite3.Connection, audience: str, data: SiteData, day: date) -> _Known | None:
    """Return what the audience will know after the summary of this day."""
    known = _read(record, audience, data)
    if data.is_behind or data.data_until is None:
        return known
    restatement = known.restatement if known else None
    # An audience that has had figures, and has no row here, had them from before alarms were kept.
    is_redone = known is None or known.analysis != data.analysis
    if is_redone and (totals := totals_then_and_now(record, audience, data)):
        why = WHY_REDONE if known else WHY_UPGRADED
        if known is None or totals[1] != totals[2]:
            restatement = Restatement(data.site.id, why, *totals, told_on=str(day))
    oldest = data.data_until - FOLLOWED_FOR
    alarms = [
        alarm
        for alarm in _followed(data, known, day, oldest)
        if alarm.raised_at > oldest or alarm.cause == "underperformance" or alarm.told_on == str(day)
    ]
    return _Known(data.analysis, data.data_until.astimezone(UTC).isoformat(), alarms, restatement)


def _followed(data: SiteData, known: _Known | None, day: date, oldest: datetime) -> list[Alarm]:
    """Return the alarms as they stand. Those of a history that is loaded at once were never news."""
    earlier = {alarm.key: alarm for alarm in known.alarms} if known else {}
    news_after = datetime.fromisoformat(known.data_until_utc) if known else None
    since = min(oldest, news_after - FOLLOWED_FOR) if news_after else oldest
    raised = pl.col("raised_at_utc")
    rows = (
        data.store.read(ALARMS)
        .filter((raised > since) | (pl.col("cause") == "underperformance"))
        .join(data.events.select("event_id", became="cause"), on="event_id", how="left")
        .select("turbine_id", "cause", raised, "became", "event_id")
    )
    standing = (
        Alarm(data.site.id, turbine_id, cause, time.astimezone(UTC).isoformat(), became, event_id)
        for turbine_id, cause, time, became, event_id in rows.iter_rows()
    )
    now = {alarm.key: alarm for alarm in standing}
    now |= {key: _judged_by_events(alarm, data) for key, alarm in earlier.items() if key not in now}
    followed = []
    for key, alarm in sorted(now.items()):
        if old := earlier.get(key):
            told_on = old.told_on if old.became == alarm.became else str(day)
        else:
            is_recent = news_after is not None and alarm.raised_at > max(news_after, oldest)
            told_on = str(day) if is_recent and alarm.outcome != "confirmed" else ""
        followed.append(replace(alarm, told_on=told_on))
    return followed


def _judged_by_events(alarm: Alarm, data: SiteData) -> Alarm:
    """Judge an alarm that the data no longer raises, as when a status log has come late."""
    near = data.events_during(alarm.raised_at - NEAR, alarm.raised_at + NEAR)
    events = near.filter(turbine_id=alarm.turbine_id).select("cause", "event_id").rows()
    brief = [event for event in events if event[0] != "underperformance"]
    became, event_id = next(iter([e for e in events if e[0] == alarm.cause] or brief), (None, None))
    return replace(alarm, became=became, event_id=event_id)
