"""Lay out what a cycle found as frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, get_args

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.detectors import DetectorName
from rimewatch.models.alarms.causes import JOIN_H
from rimewatch.models.alarms.live import MILD
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.assessment import Assessed, Watched
from rimewatch.models.attribution.books import SOURCES
from rimewatch.models.attribution.events import Event, event_of
from rimewatch.models.attribution.wording import describe_fall
from rimewatch.models.calendar import Window
from rimewatch.models.health.reasons import likely_reasons
from rimewatch.models.series import Bools, Floats
from rimewatch.models.state import TurbineState
from rimewatch.models.underperformance import drift
from rimewatch.models.underperformance.drift import Performance

_UNIX_ORDINAL = date(1970, 1, 1).toordinal()
DETECTORS = get_args(DetectorName)
Row = dict[str, Any]


@dataclass(frozen=True)
class Findings:
    """All that a window showed of one turbine. `as_made` has the series that hindsight does not revise."""

    state: TurbineState
    watched: Watched
    assessed: Assessed
    performance: Performance
    as_made: dict[str, Floats]

    @classmethod
    def of(
        cls,
        state: TurbineState,
        watched: Watched,
        assessed: Assessed,
        reference: tuple[Floats, Bools],
        performance: Performance,
    ) -> "Findings":
        length, alarms = len(watched.voted), np.zeros(len(watched.voted), np.int32)
        for name, verdict in watched.verdicts.items():
            alarms[length - len(verdict.alarm) :] |= verdict.alarm << np.int32(DETECTORS.index(name))
        made = {
            "reference_power_kw": reference[0].astype(np.float32),
            "is_outside_reference": reference[1],
            "alarms": alarms,
        }
        made = {
            name: np.r_[(old := state.as_made.get(name, new[:0])), new[len(old) :]]
            for name, new in made.items()
        }
        return cls(state, watched, assessed, performance, {**made, "voted": watched.voted})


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


def collect(findings: Sequence[Findings], window: Window, fleet: Fleet) -> CycleResult:
    """Gather the results of the turbines that have had data."""
    intervals, scores = [], []
    baselines: list[Row] = []
    events: list[Row] = []
    alarms: list[Row] = []
    days: list[Row] = []
    names, earlier = (
        [name for name in DETECTORS if name in ("deficit", *fleet.detectors.enabled)],
        window.start - window.first,
    )
    for number, found in enumerate(findings):
        if (first_row := found.state.first_row) is None:
            continue
        expectation, books = found.assessed.expectation, found.assessed.books
        by_row = _Labels(expectation.turbine.id, window, int)
        by_day = _Labels(expectation.turbine.id, window, window.row_of)
        keys = {"turbine": np.full(len(books.event), number), "row": np.arange(window.first, window.end)}
        place = np.where(books.event < 0, -1, books.event + len(events))
        intervals.append(
            _from({**keys, **_interval_columns(found), "event": place}, first_row - window.first)
        )
        scores.append(
            _from(
                {**_from(keys, earlier), **_score_columns(found.watched, names, window)},
                first_row - window.start,
            )
        )
        baselines.append(_baseline_row(found, window))
        events += [_short_event(by_row, event, found.assessed, fleet) for event in books.events]
        falls = [event for event in found.performance.drift.events if event.cause == drift.CAUSE]
        events += [_lasting_event(by_day, event, found) for event in falls]
        alarms += by_row.alarms(
            found.watched.alarms, books.events, window.first, expectation.rows.count(JOIN_H)
        )
        revised_from = window.first_day.toordinal() - drift.REVISED_DAYS
        alarms += by_day.alarms(found.performance.drift.alarms, falls, revised_from, 1)
        days += _performance_days(by_day, found.performance, revised_from)
    turbine_ids = [found.assessed.expectation.turbine.id for found in findings]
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


def _short_event(labels: _Labels, event: Event, assessed: Assessed, fleet: Fleet) -> Row:
    window = labels.window
    modes = assessed.mode[max(event.start - window.first, 0) : max(event.end - window.first, 0)]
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


def _lasting_event(labels: _Labels, event: Event, found: Findings) -> Row:
    performance = found.performance
    part, last_day = (
        performance.days_of(event.start, event.end),
        performance.drift.first_day + len(performance.fall),
    )
    fall = np.nan_to_num(performance.fall[part])
    row = describe_fall(fall, performance.rise[part], performance.probability[part], performance.has_peers)
    reasons = likely_reasons(found.state.symptoms, event.start, event.end, float(fall.mean()))
    row["evidence"] = " ".join([row["evidence"], *reasons.values()])
    row["likely_reason"] = row["likely_reason"] or next(iter(reasons), None)
    return {**labels.event(event, event.held_until >= last_day), **row}


def _from(columns: Mapping[str, Any], skipped: int) -> Row:
    return {name: values[max(skipped, 0) :] for name, values in columns.items()}


def _interval_columns(found: Findings) -> Row:
    assessed, expectation = found.assessed, found.assessed.expectation
    rows, estimate = expectation.rows, assessed.estimate
    is_logged = np.where(rows.in_state("fault", "maintenance", "icing"), 1, np.nan)
    return {
        "day": (rows["date"] - _UNIX_ORDINAL).astype(np.int32),
        "power_kw": rows["power_kw"],
        "wind_speed_ms": rows["wind_speed_ms"],
        "temperature_c": rows["air_c"],
        "ice_alarm": rows["ice_alarm"],
        "heating_kwh": rows["heating_power_kw"] * rows.period_h,
        "is_stopped": np.where(np.isnan(rows["power_kw"]), is_logged, ~expectation.running),
        "baseline_power_kw": estimate.available_kw.round(2),
        "expected_std_kw": estimate.std_kw.round(2),
        "lasting_std_kw": estimate.lasting_std_kw.round(2),
        "expected_source": estimate.source,
        "neighbour_wind_ms": assessed.borrowed.wind_ms.round(2),
        "ice_probability": assessed.books.ice_probability.round(3),
        "reference_power_kw": found.as_made["reference_power_kw"].astype(float).round(1),
        "is_outside_reference": found.as_made["is_outside_reference"],
        "alarms": found.as_made["alarms"],
    }


def _score_columns(watched: Watched, names: Sequence[str], window: Window) -> Row:
    unknown = np.full(window.end - window.start, np.nan, np.float32)
    columns: Row = {"mild_alarm": np.zeros(len(unknown), bool)}
    for alarm in watched.alarms:
        if alarm.cause == MILD and alarm.raised >= window.start:
            columns["mild_alarm"][alarm.raised - window.start] = True
    for name in names:
        verdict = watched.verdicts.get(name)
        parts = (verdict.statistic, verdict.limit, verdict.alarm) if verdict else (unknown,) * 3
        for suffix, values in zip(("statistic", "limit", "alarm"), parts, strict=True):
            columns[f"{name}_{suffix}"] = column = np.empty(len(unknown), np.float32)
            column[:] = values
    return columns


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


def _baseline_row(found: Findings, window: Window) -> Row:
    baseline = found.state.baseline
    row: Row = {
        "turbine_id": found.assessed.expectation.turbine.id,
        "valid_from_utc": window.time(window.start),
        "valid_to_utc": window.time(int(window.edges[-1])),
        "decision": baseline.decision,
        "reason": baseline.reason,
        "detector_notes": found.watched.detectors.get("notes"),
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
