"""What a summary or an alert says in mail, in a chat and to a webhook."""

from dataclasses import asdict
from functools import cache
from typing import Any

from rimewatch.reports import wording
from rimewatch.reports.folder import ReportsFolder, event_path, summary_path
from rimewatch.reports.site_data import Row
from rimewatch.reports.summary import MAP_ROWS, Summary
from rimewatch.reports.totals import Totals
from rimewatch.reports.transport import Message

MOST_LINES = 10


def summary_message(
    summary: Summary, reports: ReportsFolder, url: str | None, is_update: bool = False
) -> Message:
    """`is_update` marks the complete edition of a day that went out incomplete."""
    edition = (
        " (now complete)"
        if is_update
        else " (incomplete)"
        if summary.has_data and not summary.is_complete
        else ""
    )
    subject = f"{summary.name}, {wording.short_day(summary.day)}{edition}: {summary.headline}"
    page = summary_path(summary.day, summary.sites[0].site.id if len(summary.sites) == 1 else None)
    values = {"summary": summary, "page": page if reports.has(page) else summary_path(summary.day)}
    rows = summary.cause_map(MAP_ROWS) if summary.has_data else []

    @cache
    def pictures() -> dict[str, bytes]:
        if not summary.has_data:
            return {}
        from rimewatch.reports.pictures import cause_map_png, waterfall_png

        drawn = {"map": cause_map_png(rows, summary.map_keys)}
        return drawn | ({"waterfall": waterfall_png(summary.waterfall)} if summary.waterfall else {})

    return Message(
        subject=f"{subject} {summary.situation}" if summary.iced else subject,
        brief=reports.render("message.txt", url, is_brief=True, **values),
        text=reports.render("message.txt", url, is_brief=False, **values),
        data=_summary_data(summary),
        html=reports.render("mail.html", url, map_rows=len(rows), **values),
        pictures=pictures,
    )


def icing_message(
    events: list[Row], timezones: dict[str, str], reports: ReportsFolder, url: str | None
) -> Message:
    lines = []
    for event in events[:MOST_LINES]:
        zone, page = timezones[event["site_id"]], event_path(event["site_id"], event["event_id"])
        began, until = (wording.clock(event[end], zone) for end in ("start_utc", "end_utc"))
        link = url + page if url and reports.has(page) else ""
        lines.append(
            f"{event['turbine_id']} ({event['site_id']}): iced since {began}, "
            f"{wording.mwh(event['loss_kwh'])} MWh lost by {until} local time. "
            f"{event['evidence'] or ''} {link}"
        )
    if rest := [event["turbine_id"] for event in events[MOST_LINES:]]:
        lines.append(f"Also {wording.some(rest, 50)}.")
    text = "\n\n".join(wording.one_line(line).strip() for line in lines)
    names = ("event_id", "site_id", "turbine_id", "loss_kwh", "confidence", "evidence")
    listed = [
        {n: event[n] for n in names} | {"start_utc": event["start_utc"].isoformat()} for event in events
    ]
    subject = f"Icing on {wording.some([event['turbine_id'] for event in events], 3)}"
    return Message(subject, text, text, {"kind": "icing", "events": listed})


def failure_message(fleet_name: str, cause: str) -> Message:
    text = f"A run of rimewatch failed, so figures may be out of date.\n\n{cause}"
    return Message(f"Run failed: {fleet_name}", text, text, {"kind": "failure", "cause": cause})


def _summary_data(summary: Summary) -> dict[str, Any]:
    return {
        "kind": "summary",
        "day": summary.day.isoformat(),
        "sites": list(summary.timezones),
        "is_complete": summary.is_complete,
        **_figures(summary.totals),
        **{f"{name}_to_date": _figures(totals) for name, _, totals in summary.periods},
        "events": summary.event_counts,
        "iced_turbines": summary.iced,
        "silent_turbines": [turbine.turbine_id for turbine in summary.silent],
        "refused_files": [file["path"] for file in summary.files if file["outcome"] == "refused"],
        "changed_days": sorted({change.day.isoformat() for change in summary.changes}),
    }


def _figures(totals: Totals) -> dict[str, Any]:
    return {
        "produced_kwh": totals.produced_kwh,
        "expected_kwh": totals.expected_kwh,
        "data_coverage": totals.coverage,
        "loss": {"total": asdict(totals.loss)} | {cause: asdict(x) for cause, x in totals.by_cause.items()},
    }
