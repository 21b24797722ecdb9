"""The decision at the end of each cycle to rebuild a turbine's baseline or to hold it."""

from dataclasses import dataclass, replace

import numpy as np

from rimewatch.fleet.settings.analysis import AnalysisSettings
from rimewatch.models.baselines.baseline import Baseline, Training
from rimewatch.models.baselines.boosted import HELD_OUT_SHARE, train_pair
from rimewatch.models.baselines.expected import Expectation
from rimewatch.models.baselines.level import Level
from rimewatch.models.baselines.noise import BLOCK_H, Noise
from rimewatch.models.baselines.power_curve import PowerCurve, Sums, first_guess, solve, sum_rows
from rimewatch.models.conditions.operation import JUDGED_ABOVE, is_at_setpoint, is_limited
from rimewatch.models.series import Bools, Floats, delayed, or_else, quantiles, trailing_mean

LEAST_TRAINING_H = 36
LEAST_LOADED_H, LOADED_ABOVE = 8, 0.1
CURVE_MEMORY_DAYS = 45
# Up to this far above cut-in, idling is normal and belongs in the curve.
IDLING_BAND_MS = 1.5
# Residuals of the rows that a model was fitted to are smaller than those of new rows.
FIRST_FIT_NOISE_FACTOR = 1.25
HUBER_STDS, OUTLIER_STDS, LOW_SPELL_STDS = 2.5, 6, 1.2


@dataclass(frozen=True)
class Renewal:
    """The next baseline, the sums of the cycle's rows, and the running rows that were fit to learn from."""

    baseline: Baseline
    sums: Sums | None
    training_rows: Bools


def renew(expectation: Expectation, clean: Bools, had_ice: bool, settings: AnalysisSettings) -> Renewal:
    """Learn from a finished cycle. `clean` rows are outside every event and have a trusted anemometer.

    A baseline with no sums starts afresh, and one that is not settled looks for ice among the clean rows.
    """
    rows, turbine, baseline = expectation.rows, expectation.turbine, expectation.baseline
    wind_ms, power_kw = rows["normalised_wind_ms"], rows["power_kw"]
    usable = clean & ~np.isnan(wind_ms + power_kw) & (rows["wind_speed_ms"] < turbine.cut_out_ms)
    baseline = replace(baseline, setpoint_follows=_setpoint_follows(expectation))
    free = usable & expectation.running & ~is_limited(rows, turbine.rated_power_kw, baseline.setpoint_follows)
    own = baseline.curve if baseline.sums else None
    if not (lack := _lack_of_rows(expectation, free)):
        guide = own or first_guess(turbine, wind_ms[free], power_kw[free])
        idling = usable & (wind_ms < turbine.cut_in_ms + IDLING_BAND_MS)
        suspect = (rows["coldest_c"] < settings.icing_below_c) & (not baseline.is_settled)
        weight = _weights(guide, expectation, free, idling, suspect)
        free &= weight > 0
        lack = (lack := _lack_of_rows(expectation, free)) and f"{lack} The rest looked iced or faulty."
    if own:
        baseline = _levelled(baseline, own, expectation, free, 1)
    if lack:
        fallback = "The last model stays." if baseline.curve else "No model yet, so nothing is priced."
        return Renewal(replace(baseline, decision="held", reason=f"{lack} {fallback}"), None, free)

    last = np.flatnonzero(free)[round(free.sum() * (1 - HELD_OUT_SHARE))]
    early, late = (_sum(guide, expectation, weight, part) for part in (slice(last), slice(last, None)))
    cycle_sums = early.plus(late)
    baseline = replace(baseline, pitch=baseline.pitch.learning(wind_ms[free], rows["pitch_deg"][free]))
    if had_ice and settings.after_icing == "hold" and baseline.is_settled:
        reason = "Icing in the last cycle: the model stays, re-levelled from recent ice-free rows."
        return Renewal(replace(baseline, decision="held", reason=reason), cycle_sums, free)

    kept = float(np.exp(-settings.cycle_days / CURVE_MEMORY_DAYS))
    early = baseline.sums.plus(early, kept) if baseline.sums else early
    held_out_kw = power_kw[last:] - solve(early, guide).on(wind_ms[last:]).in_weather(
        expectation.weather[:, last:]
    )
    mae_kw = float(np.abs(held_out_kw[free[last:]]).mean())
    sums = early.plus(late)
    curve = solve(sums, guide)
    rebuilt = replace(
        baseline,
        decision="rebuilt",
        curve=curve,
        sums=sums,
        level=0,
        boosted=train_pair(rows, free, settings.grid_search),
        training=Training(rows.first, rows.first + rows.length, int(free.sum()), mae_kw),
        noise=baseline.noise if own else Noise.unknown(),
        mild_h=baseline.mild_h
        + float(np.sum(free & (rows["coldest_c"] >= settings.icing_below_c))) * rows.period_h,
    )
    rebuilt = _levelled(rebuilt, curve, expectation, free, None if own else FIRST_FIT_NOISE_FACTOR)
    return Renewal(replace(rebuilt, reason=_why_rebuilt(rebuilt, curve, not own, had_ice)), cycle_sums, free)


def _levelled(
    baseline: Baseline, curve: PowerCurve, expectation: Expectation, free: Bools, noise_factor: float | None
) -> Baseline:
    """Bring the level up to the cycle's end and, given a factor for the residuals, the noise too."""
    rows = expectation.rows
    fitted = curve.on(rows["normalised_wind_ms"])
    residual_kw, typical_kw = rows["power_kw"] - fitted.in_weather(expectation.weather), fitted.typical_std_kw
    judged = free & (fitted.power_kw > JUDGED_ABOVE * curve.rated_kw)
    std_kw = typical_kw * baseline.noise.at_wind(fitted.wind_ms)
    level = Level.of(residual_kw, fitted.gain_kw, std_kw, judged * rows.period_h, baseline.level).so_far()
    noise = baseline.noise
    if noise_factor:
        # An event's own rows cannot tell its level, so the errors are those of a level from before.
        earlier = or_else(delayed(level, rows.count(BLOCK_H)), baseline.level)
        relative = np.where(
            judged, noise_factor * (residual_kw - earlier * fitted.gain_kw) / typical_kw, np.nan
        )
        noise = noise.learning(rows, fitted.wind_ms, expectation.sector, relative)
    return replace(baseline, level=float(level[-1]), noise=noise)


def _setpoint_follows(expectation: Expectation) -> list[bool]:
    """Tell whether the set-point binds on most running rows, even in a calm. No operator does that."""
    rows, turbine = expectation.rows, expectation.turbine
    binds, known = is_at_setpoint(rows, turbine.rated_power_kw), ~np.isnan(rows["power_setpoint_kw"])
    light = expectation.running & (rows["power_kw"] < LOADED_ABOVE * turbine.rated_power_kw)
    calm = ~expectation.running & (rows["wind_speed_ms"] < turbine.cut_in_ms)
    return [
        bool(binds[among & known].mean() > 0.5)
        if (among & known).sum() >= rows.count(LEAST_LOADED_H)
        else before
        for among, before in zip((light, calm), expectation.baseline.setpoint_follows, strict=True)
    ]


def _lack_of_rows(expectation: Expectation, free: Bools) -> str:
    rows = expectation.rows
    hours = free.sum() * rows.period_h
    loaded_h = (
        free & (rows["power_kw"] > LOADED_ABOVE * expectation.turbine.rated_power_kw)
    ).sum() * rows.period_h
    if hours < LEAST_TRAINING_H:
        return f"Too few rows: {hours:.0f} h of normal running, of {LEAST_TRAINING_H} h needed."
    if loaded_h < LEAST_LOADED_H:
        return f"Too calm: {loaded_h:.0f} h above a tenth of rated power, of {LEAST_LOADED_H} h needed."
    return ""


def _weights(
    guide: PowerCurve, expectation: Expectation, free: Bools, idling: Bools, suspect: Bools
) -> Floats:
    """Return Huber weights. They are zero for outliers, and for low spells that may be ice."""
    rows = expectation.rows
    wind_ms, power_kw = rows["normalised_wind_ms"], rows["power_kw"]
    fitted = guide.on(wind_ms)
    std_kw = fitted.typical_std_kw + guide.unseen_std_kw(wind_ms) * guide.hours.any()
    low_spell, weight = np.zeros(rows.length, bool), np.zeros(rows.length)
    for refit in range(1 if expectation.baseline.is_settled else 5):
        if refit:
            fitted = solve(_sum(guide, expectation, weight, slice(None)), guide).on(wind_ms)
        error = np.where(free, (power_kw - fitted.in_weather(expectation.weather)) / std_kw, np.nan)
        counted = error[free & ~low_spell]
        if not len(counted):
            break
        centre, upper = quantiles(counted, 0.5, 0.84)
        # Ice widens only the lower side, so the upper side tells the true spread.
        error = (error - centre) / max(upper - centre, 0.3)
        if suspect.any():
            low = trailing_mean(error, rows.count(3)) < -LOW_SPELL_STDS
            low_spell = suspect & (low | np.roll(low, -rows.count(2)))
        size = or_else(np.abs(error), np.inf)
        weight = np.where((size < OUTLIER_STDS) & ~low_spell, HUBER_STDS / np.maximum(size, HUBER_STDS), 0)
        weight = np.where(idling & ~free & ~low_spell, 1, weight)
    return weight


def _sum(guide: PowerCurve, expectation: Expectation, weight: Floats, part: slice) -> Sums:
    rows = expectation.rows
    used = np.arange(rows.length)[part][weight[part] > 0]
    wind_ms, power_kw = rows["normalised_wind_ms"][used], rows["power_kw"][used]
    weather = expectation.weather.take(used, axis=1)
    return sum_rows(guide, wind_ms, weather, power_kw, weight[used], rows.period_h)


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
