"""The state of a fleet in a few lines of text: freshness, open events, and files and messages held up."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.reports import wording
from rimewatch.reports.attention import assess_turbines
from rimewatch.reports.folder import ReportsFolder
from rimewatch.reports.record import undelivered
from rimewatch.reports.site_data import SiteData, open_sites
from rimewatch.reports.site_day import unread_files
from rimewatch.warehouse.store import Warehouse

MOST_LINES = 20
STALE_AFTER = timedelta(hours=48)


def status_lines(folder: Path, fleet: Fleet, now: datetime) -> list[str]:
    sites = open_sites(Warehouse(folder), fleet)
    lines = _aligned(
        [["Site", "Turbines", "Data to (local)", "Age", "State"], *(_freshness(d, now) for d in sites)]
    )
    events = pl.concat(data.events.filter("is_open") for data in sites).sort(
        "loss_kwh", descending=True, nulls_last=True
    )
    zones = {data.site.id: data.site.timezone for data in sites}
    rows = [
        [
            e["turbine_id"],
            e["cause"],
            f"since {wording.clock(e['start_utc'], zones[e['site_id']])}",
            f"{wording.mwh(e['loss_kwh'])} MWh",
        ]
        for e in events.to_dicts()
    ]
    lines += _section("Open events", _aligned(rows), "SELECT * FROM events WHERE is_open")
    files = [file for data in sites for file in unread_files(data)]
    for outcome in ("refused", "waiting"):
        found = [f"{file['path']}: {file['message'] or ''}" for file in files if file["outcome"] == outcome]
        if found or outcome == "refused":
            lines += _section(
                f"{outcome.capitalize()} files", found, f"SELECT * FROM files WHERE outcome = '{outcome}'"
            )
    if unsent := dict.fromkeys(
        f"{row['kind']} to {row['recipient']}: {row['error']}" for row in undelivered(folder)
    ):
        lines += _section("Messages to be tried again", list(unsent))
    reports = ReportsFolder(folder)
    if days := reports.names_in("daily"):
        lines += ["", f"Newest summary: {reports.root / 'daily' / days[-1]}"]
    elif not any(data.data_until for data in sites):
        lines += ["", f"Nothing has been analysed yet. Start with: rimewatch run {folder}"]
    return [wording.one_line(line) for line in lines]


def _freshness(data: SiteData, now: datetime) -> list[str]:
    day, until = data.last_whole_day or data.last_day, data.data_until
    faults = ["a run is under way or did not finish"] * data.is_behind
    if until is None or day is None:
        return [
            data.site.id,
            str(len(data.turbines)),
            wording.UNKNOWN,
            wording.UNKNOWN,
            "; ".join(["no data", *faults]),
        ]
    if now - until > STALE_AFTER:
        faults.insert(0, "stale")
    if silent := [turbine.turbine_id for turbine in assess_turbines(data, day, []) if not turbine.coverage]:
        faults.append(f"no data from {wording.some(silent)}")
    age = wording.duration((now - until) / timedelta(hours=1))
    return [
        data.site.id,
        str(len(data.turbines)),
        wording.clock(until, data.site.timezone),
        age,
        "; ".join(faults) or "fresh",
    ]


def _section(title: str, lines: Sequence[str], query: str | None = None) -> Iterator[str]:
    yield from ("", f"{title}: {len(lines) or 'none'}")
    yield from (f"  {line}" for line in lines[:MOST_LINES])
    if len(lines) > MOST_LINES:
        yield f"  and {len(lines) - MOST_LINES:,} more" + (f": {query}" if query else "")


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
