"""What has changed in earlier days since an audience was last told about them.

An audience is the pages, or one recipient. What it was told is kept as the hash of each month of
`turbine_days`, with that month's daily totals, so only months that differ are ever read.
"""

import json
import sqlite3
from dataclasses import dataclass
from datetime import date

import polars as pl

from rimewatch.fleet.signals import CAUSES
from rimewatch.reports import wording
from rimewatch.reports.figures.site_data import SiteData
from rimewatch.reports.figures.totals import LOSSES, sum_or_null
from rimewatch.warehouse.tables.ledger import TURBINE_DAYS

FIGURES = dict(zip(("production", *CAUSES), ("produced_kwh", *LOSSES), strict=True))
LEAST_CHANGE_KWH = 100
DailyTotals = dict[str, list[float | None]]


@dataclass(frozen=True)
class Change:
    """One site and day. `figures` gives production or a cause, with its kWh before and now."""

    site_id: str
    day: date
    figures: list[tuple[str, float | None, float | None]]

    @property
    def text(self) -> str:
        def amount(kwh: float | None) -> str:
            return "unknown" if kwh is None else f"{wording.mwh(kwh)} MWh"

        return "; ".join(f"{name} was {amount(old)}, now {amount(new)}" for name, old, new in self.figures)


def changes_since(
    record: sqlite3.Connection, audience: str, sites: list[SiteData], day: date
) -> list[Change]:
    """Compare the days before `day` with the audience's last summary of one of them. Latest first."""
    rows = record.execute("SELECT * FROM told WHERE audience = ? ORDER BY day DESC", [audience]).fetchall()
    earlier = [row for row in rows if row["day"] < day.isoformat()]
    # The very first summary has only its own first edition to compare with.
    last = next(iter(earlier or [row for row in rows if row["day"] == day.isoformat()]), None)
    if last is None:
        return []
    told = json.loads(last["months"])
    changes = []
    for data in (data for data in sites if data.site.id in told):
        before, now = told[data.site.id], _month_hashes(data)
        for month in (m for m in {*before, *now} if before.get(m) != now.get(m) and m <= last["day"]):
            old, new = (_daily_totals(record, data, month, hashes.get(month)) for hashes in (before, now))
            for name in (name for name in {*old, *new} if name <= last["day"] and name != day.isoformat()):
                unknown = [None] * len(FIGURES)
                figures = zip(FIGURES, old.get(name, unknown), new.get(name, unknown), strict=True)
                if moved := [figure for figure in figures if _has_moved(*figure)]:
                    changes.append(Change(data.site.id, date.fromisoformat(name), moved))
    return sorted(changes, key=lambda change: (-change.day.toordinal(), change.site_id))


def note_told(
    record: sqlite3.Connection, audience: str, sites: list[SiteData], day: date, is_complete: bool
) -> None:
    """Keep the figures as they stand when a day is first told, and again when it is first told complete."""
    key = [audience, day.isoformat()]
    known = record.execute("SELECT max(is_complete) FROM told WHERE audience = ? AND day = ?", key).fetchone()
    if known[0] is not None and known[0] >= is_complete:
        return
    months = {data.site.id: _month_hashes(data) for data in sites}
    with record:
        record.execute("BEGIN")
        for data in sites:
            _keep_totals(record, data)
        record.execute("REPLACE INTO told VALUES (?, ?, ?, ?)", [*key, is_complete, json.dumps(months)])
        record.execute(
            "DELETE FROM told WHERE audience = :who AND day NOT IN "
            "(SELECT day FROM told WHERE audience = :who ORDER BY day DESC LIMIT 3)",
            {"who": audience},
        )
        record.execute(
            "DELETE FROM month_totals WHERE sha256 NOT IN "
            "(SELECT atom FROM told, json_tree(told.months) WHERE atom IS NOT NULL)"
        )


def totals_then_and_now(
    record: sqlite3.Connection, audience: str, data: SiteData
) -> tuple[str, list[float], list[float]] | None:
    """Return the last day that the audience has figures of, and each cause's kWh to it, then and now."""
    query = "SELECT * FROM told WHERE audience = ? ORDER BY day DESC"
    last = record.execute(query, [audience]).fetchone()
    told = json.loads(last["months"]).get(data.site.id, {}) if last else {}
    then, now = (
        {
            day: figures[1:]
            for month, sha256 in hashes.items()
            for day, figures in _daily_totals(record, data, month, sha256).items()
            if last and day <= last["day"]
        }
        for hashes in (told, _month_hashes(data) if told else {})
    )
    if not then:
        return None

    def sums(days: DailyTotals) -> list[float]:
        within = [figures for day, figures in days.items() if day <= until]
        return [round(sum(figures[place] or 0 for figures in within)) for place in range(len(CAUSES))]

    until = max(then)
    return until, sums(then), sums(now)


def forget_changes(record: sqlite3.Connection, audience: str, data: SiteData) -> None:
    """Take the audience to know all of a site's figures as they stand."""
    _keep_totals(record, data)
    for row in record.execute("SELECT * FROM told WHERE audience = ?", [audience]).fetchall():
        months = json.dumps(json.loads(row["months"]) | {data.site.id: _month_hashes(data)})
        query = "UPDATE told SET months = ? WHERE audience = ? AND day = ?"
        record.execute(query, [months, audience, row["day"]])


def _keep_totals(record: sqlite3.Connection, data: SiteData) -> None:
    for month, sha256 in _month_hashes(data).items():
        if not record.execute("SELECT 1 FROM month_totals WHERE sha256 = ?", [sha256]).fetchone():
            days = json.dumps(_daily_totals(record, data, month, sha256))
            record.execute("INSERT INTO month_totals VALUES (?, ?)", [sha256, days])


def _has_moved(name: str, old: float | None, new: float | None) -> bool:
    if name == "production" and (old is None) != (new is None):
        return True
    return abs((new or 0) - (old or 0)) >= LEAST_CHANGE_KWH


def _month_hashes(data: SiteData) -> dict[str, str]:
    parts = data.store.record.tables.get(TURBINE_DAYS.name, {})
    return {month: part["sha256"][:24] for month, part in parts.items()}


def _daily_totals(record: sqlite3.Connection, data: SiteData, month: str, sha256: str | None) -> DailyTotals:
    if sha256 is None:
        return {}
    if row := record.execute("SELECT days FROM month_totals WHERE sha256 = ?", [sha256]).fetchone():
        return json.loads(row[0])
    days = data.store.read_month(TURBINE_DAYS, month).group_by("day").agg(map(sum_or_null, FIGURES.values()))
    # Rounded, or the order of summing would make a page look changed.
    return {
        day.isoformat(): figures for day, *figures in days.with_columns(pl.col(pl.Float64).round(4)).rows()
    }
