"""Lay out what a cycle found as frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from rimewatch.models import evidence
from rimewatch.models.calendar import TAIL_DAYS, Window
from rimewatch.models.detectors.interface import Verdict
from rimewatch.models.drift import BACKDATING_DAYS, SMOOTHING_DAYS, Drift, Shift
from rimewatch.models.episodes import WARM, Episode
from rimewatch.models.expected import NO_BASELINE, NO_WIND, OWN, SOURCES
from rimewatch.models.health.reasons import with_reason
from rimewatch.models.operation import is_running
from rimewatch.models.series import Bools, Floats, in_quadrature, trailing_mean
from rimewatch.models.state import TurbineState
from rimewatch.models.watch import Watch, choose

# Where episodes overlap, the later cause takes the row: a cap or a fault costs the same with or without ice.
PRIORITY = ("icing", "curtailment", "downtime")
REVISED_DAYS = BACKDATING_DAYS + SMOOTHING_DAYS
UNSEEN_GAP_SHARE, UNSEEN_WIND_LOSS = 0.5, 0.006
_UNIX_ORDINAL = date(1970, 1, 1).toordinal()
_ESTIMATE = ("baseline_power_kw", "expected_std_kw", "lasting_std_kw", "expected_source")


@dataclass(frozen=True)
class CycleResult:
    """Each part replaces earlier results: `intervals` from the window's tail, `performance_days` from
    `revised_from`, events by id, and the others from the cycle's start."""

    window: Window
    intervals: pl.DataFrame
    scores: pl.DataFrame
    baselines: list[dict[str, Any]]
    events: list[dict[str, Any]]
    performance_days: list[dict[str, Any]]

    @property
    def revised_from(self) -> date:
        return date.fromordinal(self.window.first_day.toordinal() - REVISED_DAYS)


def collect(
    states: Sequence[TurbineState],
    watches: Sequence[Watch],
    verdicts: Sequence[Mapping[str, Verdict]],
    references: Sequence[tuple[Floats, Bools]],
    window: Window,
    detector_names: Sequence[str],
) -> CycleResult:
    """Gather the results of the turbines that have had data, and keep each one's tail in its state."""
    intervals, scores, baselines = [], [], []
    days: list[dict[str, Any]] = []
    events: list[dict[str, Any]] = []
    names = ["deficit", *detector_names]
    for number, (state, watch, heard) in enumerate(zip(states, watches, verdicts, strict=True)):
        if state.first_row is None:
            continue
        turbine_id = watch.turbine.id
        episodes = [e for cause in PRIORITY for e in state.tracker.episodes if e.cause == cause]
        event = np.full(watch.rows.length, -1)
        for episode in episodes:
            event[_part(episode.start, episode.end, window)] = len(events)
            events.append(_episode_event(turbine_id, episode, window))
        heard = {"deficit": _deficit_verdict(watch, window), **heard}
        alarms = sum(heard[name].alarm.astype(int) << bit for bit, name in enumerate(names) if name in heard)
        keys = {"turbine": np.full(watch.rows.length, number), "row": np.arange(window.first, window.end)}
        columns = {
            **keys,
            **_measured(watch),
            **_estimated(state, watch, window, event >= 0, alarms, references[number]),
            "event": event,
        }
        intervals.append(_from(columns, state.first_row - window.first))
        columns = {**_from(keys, watch.tail), **_score_columns(watch, heard, names, window)}
        scores.append(_from(columns, state.first_row - window.start))
        baselines.append(_baseline_row(turbine_id, state, window))
        days.extend(_performance_days(turbine_id, state.drift, window))
        events.extend(
            with_reason(_shift_event(turbine_id, shift, window), shift, state.symptoms)
            for shift in state.drift.shifts
            if shift.detected is not None
        )
    turbine_ids = [watch.turbine.id for watch in watches]
    return CycleResult(
        window,
        _interval_frame(_stack(intervals, turbine_ids, window), events, names, window),
        _stack(scores, turbine_ids, window).drop("row", strict=False),
        baselines,
        events,
        days,
    )


def _part(start: int, end: int, window: Window) -> slice:
    return slice(max(start - window.first, 0), max(end - window.first, 0))


def _from(columns: Mapping[str, Any], skipped: int) -> dict[str, Any]:
    return {name: values[max(skipped, 0) :] for name, values in columns.items()}


def _measured(watch: Watch) -> dict[str, Floats]:
    rows = watch.rows
    stopped = ~is_running(rows, watch.turbine.rated_power_kw)
    return {
        "power_kw": rows["power_kw"],
        "wind_speed_ms": rows["wind_speed_ms"],
        "temperature_c": rows["air_c"],
        "ice_alarm": rows["ice_alarm"],
        "heating_kwh": rows["heating_power_kw"] * rows.period_h,
        "is_stopped": np.where(np.isnan(rows["power_kw"]), np.nan, stopped),
    }


def _estimated(
    state: TurbineState,
    watch: Watch,
    window: Window,
    in_event: Bools,
    alarms: Any,
    reference: tuple[Floats, Bools],
) -> dict[str, Any]:
    """Inside an event a doubtful anemometer is set aside sooner, so both estimates are kept for the tail."""
    view, baseline = watch.view, watch.baseline
    made: dict[str, Any] = {"neighbour_wind_ms": view.borrowed_reading_ms.astype(np.float32)}
    made["reference_power_kw"], made["is_outside_reference"] = np.array(reference, np.float32)
    made["alarms"] = np.concatenate([np.zeros(watch.tail, np.int32), alarms], dtype=np.int32)
    lasting = baseline.borrowed_noise.long_std, baseline.own_noise.long_std
    for kind, borrowed in (("plain", watch.plain), ("wary", watch.wary)):
        choice = choose(view, borrowed, watch.wind_gain)
        source = np.where(borrowed, view.borrowed_source, OWN)
        unknown = np.isnan(choice.power_kw)
        source[unknown] = NO_WIND if baseline.curve else NO_BASELINE
        std_kw = np.where(unknown, np.nan, np.where(choice.power_kw > 0, choice.std_kw, 0))
        lasting_kw = std_kw * np.where(borrowed, *lasting) * watch.widening
        if kind == "wary":
            lasting_kw = in_quadrature(lasting_kw, _hidden_by_anemometer_kw(watch, choice.power_kw))
        estimate = np.array([choice.power_kw, std_kw, lasting_kw, source])
        made[kind] = estimate.astype(np.float32)
    for name, values in state.tail.items():
        made[name][..., : watch.tail] = values
    state.tail = {name: values[..., window.following.first - window.first :] for name, values in made.items()}
    estimate = np.where(in_event, made.pop("wary"), made.pop("plain"))
    return {**made, **dict(zip(_ESTIMATE, estimate, strict=True))}


def _hidden_by_anemometer_kw(watch: Watch, expected_kw: Floats) -> Floats:
    """In frost an anemometer may be slowed too little to be set aside, and so may those of the neighbours."""
    gap_kw = trailing_mean(watch.view.borrowed.power_kw(watch.wind_gain) - expected_kw, watch.rows.count(3))
    return watch.signs.cold * in_quadrature(
        UNSEEN_GAP_SHARE * np.fmax(gap_kw, 0), UNSEEN_WIND_LOSS * watch.first_look.gain_kw
    )


def _deficit_verdict(watch: Watch, window: Window) -> Verdict:
    alarm = np.zeros(watch.rows.length, bool)
    for episode in watch.tracker.episodes:
        if episode.cause == "icing" and episode.basis in ("deficit", "faded"):
            alarm[_part(episode.detected, episode.cleared or window.end, window)] = True
    statistic = np.where(np.isnan(watch.first_look.power_kw), np.nan, watch.statistic)
    return Verdict(statistic[watch.tail :], watch.limit[watch.tail :], alarm[watch.tail :])


def _score_columns(
    watch: Watch, verdicts: Mapping[str, Verdict], names: Sequence[str], window: Window
) -> dict[str, Any]:
    unknown = np.full(window.end - window.start, np.nan, np.float32)
    columns: dict[str, Any] = {"mild_alarm": np.zeros(len(unknown), bool)}
    for episode in watch.tracker.episodes:
        if episode.cause == WARM and episode.detected >= window.start:
            columns["mild_alarm"][episode.detected - window.start] = True
    for name in names:
        verdict = verdicts.get(name)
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
        pl.exclude("turbine"),
    )


def _interval_frame(
    frame: pl.DataFrame, events: Sequence[Mapping[str, Any]], names: Sequence[str], window: Window
) -> pl.DataFrame:
    if frame.is_empty():
        return frame

    def looked_up(column: str, values: Sequence[str | None], shift: int = 0) -> pl.Expr:
        return pl.lit(pl.Series(values, dtype=pl.String)).gather(pl.col(column).cast(pl.Int64) + shift)

    day = np.searchsorted(window.edges, frame["row"].to_numpy(), side="right") - 1 - TAIL_DAYS
    alarm_sets = {
        bits: ", ".join(name for bit, name in enumerate(names) if bits >> bit & 1) or None
        for bits in frame["alarms"].unique()
    }
    return frame.with_columns(
        pl.col("ice_alarm", "is_stopped", "is_outside_reference").cast(pl.Boolean),
        pl.col("reference_power_kw").cast(pl.Float64).round(1),
        pl.col("baseline_power_kw", "expected_std_kw", "lasting_std_kw", "neighbour_wind_ms")
        .cast(pl.Float64)
        .round(2),
        day=pl.Series(day + window.first_day.toordinal() - _UNIX_ORDINAL, dtype=pl.Int32).cast(pl.Date),
        expected_source=looked_up("expected_source", SOURCES),
        event_id=looked_up("event", [None, *(event["event_id"] for event in events)], 1),
        cause=looked_up("event", [None, *(event["cause"] for event in events)], 1),
        detectors=pl.col("alarms").replace_strict(alarm_sets, return_dtype=pl.String),
    ).drop("row", "event", "alarms")


def _event_id(turbine_id: str, cause: str, detected_at: datetime) -> str:
    return f"{turbine_id}-{cause}-{detected_at:%Y%m%dT%H%M}"


def _event(
    turbine_id: str, cause: str, rows: tuple[int, int, int], window: Window, **more: Any
) -> dict[str, Any]:
    start, end, detected_at = map(window.time, rows)
    return {
        "event_id": _event_id(turbine_id, cause, detected_at),
        "turbine_id": turbine_id,
        "cause": cause,
        "start_utc": start,
        "end_utc": end,
        "detected_at_utc": detected_at,
        **more,
    }


def _episode_event(turbine_id: str, episode: Episode, window: Window) -> dict[str, Any]:
    rows = episode.start, episode.end, episode.detected + 1
    words, confidence = evidence.BASES[episode.cause, episode.basis]
    return _event(
        turbine_id,
        episode.cause,
        rows,
        window,
        is_open=episode.is_open,
        evidence=words,
        confidence=confidence,
    )


def _shift_event(turbine_id: str, shift: Shift, window: Window) -> dict[str, Any]:
    assert shift.detected is not None
    end = window.end if shift.is_open else window.row_of(shift.end)
    rows = window.row_of(shift.start), end, window.row_of(shift.detected + 1)
    return _event(
        turbine_id, "underperformance", rows, window, is_open=shift.is_open, **evidence.of_shift(shift)
    )


def _performance_days(turbine_id: str, drift: Drift, window: Window) -> Iterator[dict[str, Any]]:
    first = window.first_day.toordinal() - REVISED_DAYS
    rows: dict[int, dict[str, Any]] = {
        entry.day: {
            "reference_ratio": entry.ratio,
            "relative_performance": entry.relative,
            "anemometer_ratio": entry.anemometer_ratio,
        }
        for entry in drift.days
        if entry.day >= first and entry.ratio == entry.ratio
    }
    after_last = window.tail_day.toordinal() + int(np.searchsorted(window.edges, window.end))
    for shift in drift.shifts:
        event_id = None if shift.detected is None else _shift_event(turbine_id, shift, window)["event_id"]
        for day in range(max(shift.start, first), after_last if shift.is_open else shift.end):
            row = rows.setdefault(day, {})
            row["moved"] = "power" if event_id and shift.anemometer_share < 1 else "anemometer"
            row["noticed_on"] = date.fromordinal(shift.noticed)
            if event_id:
                row["event_id"] = event_id
                row["shortfall"], row["shortfall_std"] = drift.shortfall(shift, day)
    return ({"turbine_id": turbine_id, "day": date.fromordinal(day), **row} for day, row in rows.items())


def _baseline_row(turbine_id: str, state: TurbineState, window: Window) -> dict[str, Any]:
    baseline = state.baseline
    row: dict[str, Any] = {
        "turbine_id": turbine_id,
        "valid_from_utc": window.time(window.start),
        "valid_to_utc": window.time(int(window.edges[-1])),
        "decision": baseline.decision,
        "reason": baseline.reason,
        "detector_notes": state.detectors.get("notes"),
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
