"""A turbine's baseline, and the decision at the end of each cycle to rebuild or hold it."""

from dataclasses import dataclass, field, replace

import numpy as np

from rimewatch.fleet.settings.analysis import AnalysisSettings
from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import operation
from rimewatch.models.boosted import HELD_OUT_SHARE, BoostedPair, train_pair
from rimewatch.models.full_load import PitchCurve
from rimewatch.models.level import Level, Unrest
from rimewatch.models.noise import Noise
from rimewatch.models.operation import PitchLimit
from rimewatch.models.packing import packable
from rimewatch.models.power_curve import PowerCurve, Sums, first_guess, solve, sum_rows
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, or_else, quantiles, trailing_mean

LEAST_TRAINING_H = 36
LEAST_LOADED_H = 8
LOADED_ABOVE = 0.1
CURVE_MEMORY_DAYS = 45
# Up to this far above cut-in, idling is normal and belongs in the curve.
IDLING_BAND_MS = 1.5
# A model is trusted enough to be held once it has seen this much mild weather, or this much in all.
SETTLED_MILD_H, SETTLED_H = 72, 1000
FIRST_FIT_NOISE_FACTOR = 1.25


@packable
@dataclass(frozen=True)
class Training:
    """Where a model came from. Times are row numbers."""

    start: int
    end: int
    rows: int
    expected_mae_kw: float


@packable
@dataclass(frozen=True)
class Baseline:
    """Everything that a turbine is judged against. With no curve, nothing is judged."""

    decision: str = "held"
    reason: str = "No model yet: this cycle gathers the first training rows, and nothing in it is priced."
    curve: PowerCurve | None = None
    sums: Sums | None = None
    boosted: BoostedPair | None = None
    training: Training | None = None
    level: Level = field(default_factory=Level)
    pitch: PitchLimit = field(default_factory=PitchLimit.unknown)
    own_noise: Noise = field(default_factory=Noise.unknown)
    borrowed_noise: Noise = field(default_factory=Noise.unknown)
    mild_h: float = 0
    unrest: Unrest = field(default_factory=Unrest)
    pitch_curve: PitchCurve = field(default_factory=PitchCurve.unknown)

    @property
    def is_settled(self) -> bool:
        return self.sums is not None and (self.mild_h >= SETTLED_MILD_H or self.sums.hours.sum() >= SETTLED_H)


@dataclass(frozen=True)
class Lesson:
    """A finished cycle. `clean` rows are outside every event and have a trusted anemometer."""

    rows: Rows
    weather: Floats
    clean: Bools
    had_ice: bool
    was_changed: bool


def lend(sister: Baseline, sister_id: str) -> Baseline:
    """Return a stand-in for a turbine that has no model yet, with errors doubled."""
    noise = replace(Noise.unknown(), hours=sister.own_noise.hours, squares=4 * sister.own_noise.squares)
    reason = f"No model of its own yet: it uses the curve of {sister_id}, with wider limits and intervals."
    return Baseline("held", reason, sister.curve, level=sister.level, pitch=sister.pitch, own_noise=noise)


def renew(
    baseline: Baseline, lesson: Lesson, turbine: Turbine, settings: AnalysisSettings
) -> tuple[Baseline, Sums | None, Bools]:
    """Return the next baseline, this cycle's sums, and the running rows that were fit to learn from."""
    rows, rated_kw = lesson.rows, turbine.rated_power_kw
    wind_ms, power_kw = rows["normalised_wind_ms"], rows["power_kw"]
    usable = lesson.clean & ~np.isnan(wind_ms + power_kw) & (rows["wind_speed_ms"] < turbine.cut_out_ms)
    running = usable & operation.is_running(rows, rated_kw) & ~operation.is_limited(rows, rated_kw)
    if lesson.was_changed:
        baseline = replace(
            baseline, sums=None, pitch=PitchLimit.unknown(), pitch_curve=PitchCurve.unknown(), mild_h=0
        )
    own = baseline.curve if baseline.sums else None
    pitch = baseline.pitch.learning(power_kw[running] / rated_kw, rows["pitch_deg"][running])
    free = running & ~(pitch.excess_deg(power_kw / rated_kw, rows["pitch_deg"]) > 0)
    fallback = "The last model stays." if baseline.curve else "No model yet, so nothing is priced."
    if lack := _lack_of_rows(rows, free, rated_kw):
        return replace(baseline, decision="held", reason=f"{lack} {fallback}"), None, free

    guide = own or first_guess(turbine, wind_ms[free], power_kw[free])
    idling = usable & (wind_ms < turbine.cut_in_ms + IDLING_BAND_MS)
    weight = _weights(guide, lesson, free, idling, not baseline.is_settled, settings.icing_below_c)
    free &= weight > 0
    if lack := _lack_of_rows(rows, free, rated_kw):
        return (
            replace(baseline, decision="held", reason=f"{lack} The rest looked iced or faulty. {fallback}"),
            None,
            free,
        )
    last = np.flatnonzero(free)[round(free.sum() * (1 - HELD_OUT_SHARE))]
    early, late = (_sum(guide, lesson, weight, part) for part in (slice(last), slice(last, None)))
    cycle_sums = early.plus(late)
    if lesson.had_ice and settings.after_icing == "hold" and baseline.is_settled:
        reason = "Icing in the last cycle: the model stays, re-levelled from recent ice-free rows."
        return replace(baseline, decision="held", reason=reason), cycle_sums, free

    kept = float(np.exp(-settings.cycle_days / CURVE_MEMORY_DAYS))
    early = baseline.sums.plus(early, kept) if baseline.sums else early
    held_out_kw = power_kw[last:] - solve(early, guide).on(wind_ms[last:]).in_weather(
        lesson.weather[:, last:]
    )
    sums = early.plus(late)
    curve = solve(sums, guide)
    fitted = curve.on(wind_ms)
    residual_kw, typical_kw = power_kw - fitted.in_weather(lesson.weather), fitted.typical_std_kw
    noise = baseline.own_noise
    if own is None:
        judged = free & (fitted.power_kw > operation.JUDGED_ABOVE * rated_kw)
        relative = np.where(judged, FIRST_FIT_NOISE_FACTOR * residual_kw / typical_kw, np.nan)
        noise = Noise.unknown().learning(rows, wind_ms, relative)
    mild = free & (rows["coldest_c"] >= settings.icing_below_c)
    renewed = Baseline(
        "rebuilt",
        "",
        curve,
        sums,
        train_pair(rows, free, settings.grid_search),
        Training(
            rows.first,
            rows.first + rows.length,
            int(free.sum()),
            float(np.abs(held_out_kw[free[last:]]).mean()),
        ),
        Level().learning(residual_kw, fitted.gain_kw, typical_kw, free, rows.period_h),
        pitch,
        noise,
        baseline.borrowed_noise,
        baseline.mild_h + float(mild.sum()) * rows.period_h,
        baseline.unrest,
        baseline.pitch_curve.learning(rows, rated_kw, free),
    )
    return (
        replace(renewed, reason=_why_rebuilt(renewed, curve, own is None, lesson.had_ice)),
        cycle_sums,
        free,
    )


def _lack_of_rows(rows: Rows, free: Bools, rated_kw: float) -> str:
    hours = free.sum() * rows.period_h
    loaded_h = (free & (rows["power_kw"] > LOADED_ABOVE * rated_kw)).sum() * rows.period_h
    if hours < LEAST_TRAINING_H:
        return f"Too few rows: {hours:.0f} h of normal running, of {LEAST_TRAINING_H} h needed."
    if loaded_h < LEAST_LOADED_H:
        return f"Too calm: {loaded_h:.0f} h above a tenth of rated power, of {LEAST_LOADED_H} h needed."
    return ""


def _weights(
    guide: PowerCurve, lesson: Lesson, free: Bools, idling: Bools, may_hide_ice: bool, icing_below_c: float
) -> Floats:
    """Return Huber weights, zero for outliers. An unsettled model also drops low spells in frost."""
    rows = lesson.rows
    wind_ms, power_kw = rows["normalised_wind_ms"], rows["power_kw"]
    cold = rows["coldest_c"] < icing_below_c
    fitted = guide.on(wind_ms)
    std_kw = fitted.typical_std_kw + guide.unseen_std_kw(wind_ms) * guide.hours.any()
    free = free & ~operation.is_flat(rows, guide.rated_kw, fitted.power_kw)
    low_spell, weight = np.zeros(rows.length, bool), np.zeros(rows.length)
    for refit in range(5 if may_hide_ice else 1):
        if refit:
            fitted = solve(_sum(guide, lesson, weight, slice(None)), guide).on(wind_ms)
        error = np.where(free, (power_kw - fitted.in_weather(lesson.weather)) / std_kw, np.nan)
        counted = error[free & ~low_spell]
        if not len(counted):
            break
        centre, upper = quantiles(counted, 0.5, 0.84)
        # Ice widens only the lower side, so the upper side tells the true spread.
        error = (error - centre) / max(upper - centre, 0.3)
        if may_hide_ice:
            low = trailing_mean(error, rows.count(3)) < -1.2
            low_spell = cold & (low | np.roll(low, -rows.count(2)))
        size = or_else(np.abs(error), np.inf)
        weight = np.where((size < 6) & ~low_spell, 2.5 / np.maximum(size, 2.5), 0)
        weight = np.where(idling & ~free & ~low_spell, 1, weight)
    return weight


def _sum(guide: PowerCurve, lesson: Lesson, weight: Floats, part: slice) -> Sums:
    rows = lesson.rows
    used = np.arange(rows.length)[part][weight[part] > 0]
    wind_ms, power_kw = rows["normalised_wind_ms"][used], rows["power_kw"][used]
    return sum_rows(guide, wind_ms, lesson.weather.take(used, axis=1), power_kw, weight[used], rows.period_h)


def _why_rebuilt(baseline: Baseline, curve: PowerCurve, is_first: bool, had_ice: bool) -> str:
    parts = ["No icing in the last cycle."]
    if is_first or had_ice:
        parts = ["First model." if is_first else "Retrained on the ice-free rows of an iced cycle."]
    if not baseline.is_settled:
        parts.append("Little mild weather seen: low spells in frost were left out, and it is not held yet.")
    if curve.at(np.array(curve.seen_up_to_ms)) < 0.9 * curve.rated_kw:
        parts.append(f"Above {curve.seen_up_to_ms:g} m/s the curve is a generic one, with wider intervals.")
    if baseline.boosted and baseline.boosted.speed is None:
        parts.append("No rotor or generator speed: the SPRT tests power alone.")
    return " ".join(parts)
