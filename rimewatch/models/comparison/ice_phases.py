"""The phases of icing, and how the ice sensors agree with the events (Khaliullin 2016, sections 3.1, 5.2).

The source names the phases but gives no rules to find them, so these rules are ours. They describe the
past and raise no alarm, so they may look a few hours ahead.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from rimewatch.models.rows import Rows, row_at, time_of
from rimewatch.models.series import Bools, Floats, Ints, trailing_mean

PROBE_SPAN_H, CLEAN_PROBE_WITHIN_H = 1 / 3, 24
PROBE_FALL_SHARE, PROBE_COATED_SHARE = 0.04, 0.1
MASS_SPAN_H, MASS_RISE_KG, MASS_RISE_SHARE = 1, 0.01, 0.05
IN_CLOUD_PCT = 97
SLOWED_SHARE, SLOWED_ABOVE_MS = 0.75, 4
LEAST_SPELL_H = 0.5
# A probe is blind while it heats.
HEATING_GAP_H = 1
# Spells closer than this are one, and one that ended this long before an event still belongs to it.
SAME_ICING_H = 3
# Phases are followed this far from an event.
REACH_H = 48


@dataclass(frozen=True)
class Phases:
    """Where each kind of icing is present. `weather_known` is where the meteorological kind can be told."""

    weather_known: Bools
    meteorological: Bools
    instrumental: Bools


def spells(present: Bools, gap_rows: int = 0) -> Ints:
    """Return the [start, end) of each run, joining those no more than `gap_rows` apart."""
    padded = np.concatenate([[False], present, [False]])
    runs = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
    if len(runs) < 2 or not gap_rows:
        return runs
    apart = runs[1:, 0] - runs[:-1, 1] > gap_rows
    return np.column_stack([runs[np.append(True, apart), 0], runs[np.append(apart, True), 1]])


def _lasting(present: Bools, rows: Rows) -> Bools:
    """Drop blips, and then close short gaps."""
    kept, closed = np.zeros((2, rows.length), bool)
    for start, end in spells(present).tolist():
        kept[start:end] = end - start >= rows.count(LEAST_SPELL_H)
    for start, end in spells(kept, rows.count(HEATING_GAP_H)).tolist():
        closed[start:end] = True
    return closed


def _highest(values: Floats, rows: int) -> Floats:
    """Return the greatest known value of each row and the `rows` before it."""
    return pl.Series(values, nan_to_null=True).rolling_max(rows + 1, min_samples=1).to_numpy()


def find_phases(rows: Rows, icing_below_c: float) -> Phases:
    """Icing weather shows in a falling probe signal or a growing mass; failing both, in saturated air."""
    signal, mass_kg = rows["ice_signal"], rows["ice_mass_kg"]
    frost, (growing, coated) = rows["temperature_c"] < icing_below_c, np.zeros((2, rows.length), bool)
    if rows.has("ice_signal"):
        span = rows.count(PROBE_SPAN_H)
        fall = _highest(signal, span) + _highest(-signal[::-1], span)[::-1]
        clean = _highest(signal, rows.count(CLEAN_PROBE_WITHIN_H))
        growing |= fall > PROBE_FALL_SHARE * np.abs(clean)
        coated |= clean - signal > PROBE_COATED_SHARE * np.abs(clean)
    if rows.has("ice_mass_kg"):
        span = rows.count(MASS_SPAN_H)
        before, after = trailing_mean(mass_kg, span), trailing_mean(mass_kg[::-1], span)[::-1]
        growing |= after - before > np.maximum(MASS_RISE_KG, MASS_RISE_SHARE * before)
    measured = ~(np.isnan(signal) & np.isnan(mass_kg))
    known = (measured | ~np.isnan(rows["humidity_pct"])) & ~np.isnan(rows["temperature_c"])
    weather = frost & np.where(measured, growing, rows["humidity_pct"] >= IN_CLOUD_PCT)
    others_ms = rows["neighbour_wind_ms"]
    slowed = (others_ms > SLOWED_ABOVE_MS) & (rows["wind_speed_ms"] < SLOWED_SHARE * others_ms)
    instrumental = (rows["ice_alarm"] == 1) | _lasting(frost & (coated | slowed), rows)
    return Phases(known, _lasting(weather, rows) & known, instrumental)


def sum_days(rows: Rows, phases: Phases) -> dict[str, Floats]:
    """Return the columns of `ice_days`. `rows` has the ledger's columns, `day` as a number and `iced`."""
    alarm, silent, iced = rows["ice_alarm"] == 1, rows["ice_alarm"] == 0, rows["iced"] == 1
    priced = alarm & ~np.isnan(rows["expected_kwh"]) & (rows["other_cause"] != 1)
    hours = {
        "known_h": phases.weather_known,
        "meteorological_h": phases.meteorological,
        "instrumental_h": phases.instrumental,
        "rotor_h": iced,
        "both_h": alarm & iced,
        "sensor_only_h": alarm & ~iced,
        "rotor_only_h": silent & iced,
        "neither_h": silent & ~iced,
        "alarm_priced_h": priced,
    }
    terms = {name: present * rows.period_h for name, present in hours.items()}
    terms["alarm_expected_kwh"] = np.where(priced, rows["expected_kwh"], 0)
    terms["alarm_loss_kwh"] = np.where(priced, rows["expected_kwh"] - rows["produced_kwh"], 0)
    terms["alarm_icing_loss_kwh"] = np.where(priced & iced, rows["loss_kwh"], 0)
    present = np.flatnonzero(~np.isnan(rows["day"]))
    days, firsts = np.unique(rows["day"][present], return_index=True)
    sums = {name: np.add.reduceat(values, present[firsts]).round(4) for name, values in terms.items()}
    sums["meteorological_h"][sums.pop("known_h") == 0] = np.nan
    sensed = np.add.reduceat(alarm | silent, present[firsts]) > 0
    return {name: values[sensed] for name, values in {"day": days, **sums}.items()}


@dataclass(frozen=True)
class _Phase:
    """Its first and last row plus one, each None where it lies out of sight, and its rows in all."""

    start: int | None = None
    end: int | None = None
    rows: int = 0


def _phase_near(present: Bools, seen: Bools, start: int, end: int, gap_rows: int) -> _Phase:
    near = [(a, b) for a, b in spells(present, gap_rows).tolist() if b >= start - gap_rows and a < end]
    if not near:
        return _Phase()
    first, last = near[0][0], near[-1][1]
    return _Phase(
        first if first > 0 and seen[first - 1] else None,
        last if last < len(seen) and seen[last] else None,
        int(present[first:last].sum()),
    )


def event_phases(event: Mapping[str, Any], rows: Rows, phases: Phases) -> Iterator[dict[str, Any]]:
    """Yield the event's row of `ice_phases`, if a sensor gave any reading during it."""
    start, end, detected = (
        row_at(event[key], rows.period_s) - rows.first for key in ("start_utc", "end_utc", "detected_at_utc")
    )
    offset, gap = max(start - rows.count(REACH_H), 0), rows.count(SAME_ICING_H)
    part = slice(offset, end + rows.count(REACH_H))
    start, end, detected = start - offset, end - offset, detected - offset
    alarm, read, known = (
        rows["ice_alarm"][part] == 1,
        ~np.isnan(rows["ice_alarm"][part]),
        phases.weather_known[part],
    )
    if not read[start:end].any():
        return
    weather = _phase_near(phases.meteorological[part], known, start, end, gap)
    instruments = _phase_near(phases.instrumental[part], read, min(weather.start or start, start), end, gap)
    sensor = _phase_near(alarm, read, min(weather.start or start, start), end, gap)

    def hours(first: int | None, last: int | None) -> float | None:
        return None if first is None or last is None else round((last - first) * rows.period_h, 4)

    edges = {
        f"{kind}_{side}_utc": None if row is None else time_of(rows.first + offset + row, rows.period_s)
        for kind, phase in (("meteorological", weather), ("instrumental", instruments))
        for side, row in (("start", phase.start), ("end", phase.end))
    }
    yield {
        **{key: event[key] for key in ("event_id", "turbine_id", "start_utc", "end_utc")},
        **edges,
        "meteorological_h": hours(0, weather.rows) if known[start:end].any() else None,
        "instrumental_h": hours(0, instruments.rows),
        "rotor_h": hours(start, end),
        "both_h": hours(0, int(alarm[start:end].sum())),
        "incubation_h": hours(weather.start, instruments.start),
        "recovery_h": hours(weather.end, instruments.end),
        "rotor_incubation_h": hours(weather.start, start),
        "rotor_recovery_h": None if event["is_open"] else hours(weather.end, end),
        "alarm_lead_h": hours(sensor.start, detected),
        "agreement": round(float(alarm[start:end].sum() / read[start:end].sum()), 4),
    }
