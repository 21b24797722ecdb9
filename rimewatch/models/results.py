"""Lay out what a cycle found as frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.models.alarms.causes import JOIN_H
from rimewatch.models.alarms.live import MILD
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.attribution.books import SOURCES
from rimewatch.models.attribution.events import Event, event_of
from rimewatch.models.attribution.wording import describe_fall
from rimewatch.models.baselines.baseline import Baseline
from rimewatch.models.calendar import Window
from rimewatch.models.findings import DETECTORS, Findings
from rimewatch.models.health.reasons import likely_reasons
from rimewatch.models.health.symptoms import Symptoms
from rimewatch.models.rows import rows_in
from rimewatch.models.series import Ints
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance import drift
from rimewatch.models.underperformance.drift import Performance

Row = dict[str, Any]


@dataclass(frozen=True)
class CycleResult:
    """Each part replaces earlier results. Scores and baselines do from the cycle's start, all about
    underperformance from `revised_from`, and the rest from the window's first day."""

    window: Window
    intervals: pl.DataFrame
    scores: pl.DataFrame
    baselines: list[Row]
    events: list[Row]
    alarms: list[Row]
    performance_days: list[Row]

    @property
    def revised_from(self) -> date:
        return self.window.first_day - timedelta(drift.REVISED_DAYS)

    def without_rows(self) -> "CycleResult":
        """Keep only the events and the alarms, which take little memory."""
        return CycleResult(self.window, pl.DataFrame(), pl.DataFrame(), [], self.events, self.alarms, [])


def collect(
    states: Sequence[TurbineState],
    findings: Sequence[Findings],
    performances: Sequence[Performance],
    window: Window,
    fleet: Fleet,
) -> CycleResult:
    """Gather the results of the turbines that have had data."""
    intervals, scores = [], []
    baselines: list[Row] = []
    events: list[Row] = []
    alarms: list[Row] = []
    days: list[Row] = []
    turbine_ids = [turbine.id for turbine in fleet.turbines_at(window.site.id)]
    earlier, join = window.start - window.first, rows_in(JOIN_H, window.period_s)
    revised_from = window.first_day.toordinal() - drift.REVISED_DAYS
    for number, (state, found, performance) in enumerate(zip(states, findings, performances, strict=True)):
        if state.first_row is None:
            continue
        books, by_row = found.books, _Labels(turbine_ids[number], window, int)
        by_day = _Labels(turbine_ids[number], window, window.row_of)
        keys = {"turbine": np.full(len(books.event), number), "row": np.arange(window.first, window.end)}
        place = np.where(books.event < 0, -1, books.event + len(events))
        intervals.append(_from({**keys, **found.intervals, "event": place}, state.first_row - window.first))
        scores.append(_from({**_from(keys, earlier), **found.scores}, state.first_row - window.start))
        baselines.append(_baseline_row(turbine_ids[number], state.baseline, found.detector_notes, window))
        events += [_short_event(by_row, event, found.mode, fleet) for event in books.events]
        falls = [event for event in performance.drift.events if event.cause == drift.CAUSE]
        events += [_lasting_event(by_day, event, performance, state.symptoms) for event in falls]
        alarms += by_row.alarms(found.alarms, books.events, window.first, join)
        alarms += by_day.alarms(performance.drift.alarms, falls, revised_from, 1)
        days += _performance_days(by_day, performance, revised_from)
    ledger = _interval_frame(_stack(intervals, turbine_ids, window), events)
    return CycleResult(window, ledger, _stack(scores, turbine_ids, window), baselines, events, alarms, days)


@dataclass(frozen=True)
class _Labels:
    """Names one turbine's events and alarms. `row_of` gives the first row of their unit, a row or a day."""

    turbine_id: str
    window: Window
    row_of: Callable[[int], int]

    def time(self, unit: int) -> Any:
        return self.window.time(self.row_of(unit))

    def event_id(self, event: Event) -> str:
        return f"{self.turbine_id}-{event.cause}-{self.time((event.detected or 0) + 1):%Y%m%dT%H%M}"

    def event(self, event: Event, is_open: bool) -> Row:
        return {
            "event_id": self.event_id(event),
            "turbine_id": self.turbine_id,
            "cause": event.cause,
            "start_utc": self.time(event.start),
            "end_utc": self.time(event.end),
            "detected_at_utc": self.time((event.detected or 0) + 1),
            "is_open": is_open,
        }

    def alarms(
        self, alarms: Sequence[Alarm], events: Sequence[Event], since: int, slack: int
    ) -> Iterator[Row]:
        for alarm in (a for a in alarms if a.raised >= since and a.cause not in (MILD, drift.ANEMOMETER)):
            event = event_of(alarm, events, slack)
            yield {
                "turbine_id": self.turbine_id,
                "cause": alarm.cause,
                "raised_at_utc": self.time(alarm.raised + 1),
                "probability": round(alarm.probability, 3),
                "model_event_id": event and self.event_id(event),
            }


def _short_event(labels: _Labels, event: Event, mode: Ints, fleet: Fleet) -> Row:
    window = labels.window
    modes = mode[max(event.start - window.first, 0) : max(event.end - window.first, 0)]
    names = (
        [fleet.analysis.modes[k].name for k in np.unique(modes[modes >= 0])]
        if event.basis == "declared"
        else []
    )
    return {
        **labels.event(event, event.held_until >= window.end),
        "basis": event.basis,
        "mode": " and ".join(names),
    }


def _lasting_event(labels: _Labels, event: Event, performance: Performance, symptoms: Symptoms) -> Row:
    part, last_day = (
        performance.days_of(event.start, event.end),
        performance.drift.first_day + len(performance.fall),
    )
    fall = np.nan_to_num(performance.fall[part])
    row = describe_fall(fall, performance.rise[part], performance.probability[part], performance.has_peers)
    reasons = likely_reasons(symptoms, event.start, event.end, float(fall.mean()))
    row["evidence"] = " ".join([row["evidence"], *reasons.values()])
    row["likely_reason"] = row["likely_reason"] or next(iter(reasons), None)
    return {**labels.event(event, event.held_until >= last_day), **row}


def _from(columns: Mapping[str, Any], skipped: int) -> Row:
    return {name: values[max(skipped, 0) :] for name, values in columns.items()}


def _stack(parts: Sequence[Mapping[str, Any]], turbine_ids: Sequence[str], window: Window) -> pl.DataFrame:
    if not parts:
        return pl.DataFrame()
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pl.DataFrame(columns, nan_to_null=True).select(
        pl.lit(pl.Series(turbine_ids)).gather("turbine").alias("turbine_id"),
        (pl.col("row") * (window.period_s * 10**6)).cast(pl.Datetime("us", "UTC")).alias("time_utc"),
        pl.exclude("turbine", "row"),
    )


def _interval_frame(frame: pl.DataFrame, events: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    if frame.is_empty():
        return frame

    def looked_up(column: str, values: Sequence[str | None], shift: int = 0) -> pl.Expr:
        return pl.lit(pl.Series(values, dtype=pl.String)).gather(pl.col(column).cast(pl.Int64) + shift)

    alarm_sets = {
        bits: ", ".join(name for bit, name in enumerate(DETECTORS) if bits >> bit & 1) or None
        for bits in frame["alarms"].unique()
    }
    return frame.with_columns(
        pl.col("ice_alarm", "is_stopped").cast(pl.Boolean),
        pl.col("day").cast(pl.Date),
        expected_source=looked_up("expected_source", SOURCES),
        event_id=looked_up("event", [None, *(event["event_id"] for event in events)], 1),
        cause=looked_up("event", [None, *(event["cause"] for event in events)], 1),
        detectors=pl.col("alarms").replace_strict(alarm_sets, return_dtype=pl.String),
    ).drop("event", "alarms")


def _performance_days(labels: _Labels, performance: Performance, since: int) -> Iterator[Row]:
    days, first_day = performance.drift.days, performance.drift.first_day
    rows: dict[int, Row] = {
        k: {
            "reference_ratio": days[k, drift.RATIO],
            "relative_performance": performance.relative[k],
            "anemometer_ratio": days[k, drift.WIND_RATIO],
        }
        for k in np.flatnonzero(~np.isnan(days[:, drift.RATIO])).tolist()
        if first_day + k >= since
    }
    for event in sorted(performance.drift.events, key=lambda event: event.cause == drift.CAUSE):
        for k in range(max(event.start, since) - first_day, event.end - first_day):
            row = rows.setdefault(k, {})
            row |= {"moved": "anemometer", "noticed_on": date.fromordinal(event.detected or 0)}
            if event.cause == drift.CAUSE:
                row["moved"] = "power"
            if event.cause == drift.CAUSE and not np.isnan(performance.relative[k]):
                row["event_id"] = labels.event_id(event)
                row["shortfall"], row["shortfall_std"] = performance.fall[k], performance.fall_std[k]
    return (
        {"turbine_id": labels.turbine_id, "day": date.fromordinal(first_day + k), **row}
        for k, row in rows.items()
    )


def _baseline_row(turbine_id: str, baseline: Baseline, detector_notes: str | None, window: Window) -> Row:
    row: Row = {
        "turbine_id": turbine_id,
        "valid_from_utc": window.time(window.start),
        "valid_to_utc": window.time(int(window.edges[-1])),
        "decision": baseline.decision,
        "reason": baseline.reason,
        "detector_notes": detector_notes,
    }
    if training := baseline.training:
        row["trained_from_utc"], row["trained_to_utc"] = (
            window.time(training.start),
            window.time(training.end),
        )
        row["training_rows"], row["expected_mae_kw"] = training.rows, training.expected_mae_kw
    if boosted := baseline.boosted:
        row["power_mae_kw"] = boosted.power.held_out_mae
        row["rotor_speed_mae_rpm"] = boosted.speed.held_out_mae if boosted.speed else None
    return row
