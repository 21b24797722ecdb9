"""Recognise a turbine's signals by how their values behave, for columns whose names say nothing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FEWEST_ROWS = 30
# Below rated power, power goes with the cube of the wind, and more steeply near cut-in.
_EXPONENT = (1.8, 5.5)
_LEAST_RANK_CORRELATION = 0.8
_ALIKE_WITHIN = 0.05


@dataclass
class Findings:
    """Our names with the column for each and the reason, and those for which several columns would do."""

    columns: dict[str, tuple[str, str]] = field(default_factory=dict)
    rivals: dict[str, list[str]] = field(default_factory=dict)


def recognise(
    values: Mapping[str, Floats],
    named: Mapping[str, Floats],
    allows: Callable[[str, str], bool],
    step_h: float,
) -> Findings:
    """Look among `values` for the signals that `named` lacks.

    Rows are in order of turbine and time. `allows(column, ours)` is false where a name speaks against it.
    """
    usable = {n: v for n, v in values.items() if np.isfinite(v).sum() >= FEWEST_ROWS and np.nanstd(v) > 0}
    found = Findings()

    def among(ours: str) -> dict[str, Floats]:
        taken = {column for column, _ in found.columns.values()}
        return {name: v for name, v in usable.items() if name not in taken and allows(name, ours)}

    def settle(ours: str, candidates: list[str], why: str) -> Floats | None:
        if len(candidates) == 1:
            found.columns[ours] = candidates[0], why
            return usable[candidates[0]]
        if candidates:
            found.rivals[ours] = candidates
        return None

    wind_ms, power = named.get("wind_speed_ms"), named.get("power_kw")
    if any(v is not None and np.isfinite(v).sum() < FEWEST_ROWS for v in (wind_ms, power)):
        return found
    if wind_ms is None or power is None:
        winds = among("wind_speed_ms") if wind_ms is None else {"": wind_ms}
        powers = among("power_kw") if power is None else {"": power}
        wind_names, power_names = _power_curve_pair(winds, powers, step_h)
        why = "the two make a power curve"
        wind_ms = settle("wind_speed_ms", wind_names, f"with power, {why}") if wind_ms is None else wind_ms
        power = settle("power_kw", power_names, f"with the wind, {why}") if power is None else power
    if wind_ms is None or power is None or not (power > 0).any():
        return found
    load = power / np.nanquantile(power, 0.99) if np.nanquantile(power, 0.99) > 0 else power * np.nan
    tests: dict[str, tuple[Callable[[Floats], bool], str]] = {
        "rotor_speed_rpm": (
            lambda v: _is_speed(v, load, 5, 45),
            "it rises with power, then levels off",
        ),
        "generator_speed_rpm": (
            lambda v: _is_speed(v, load, 700, 2500),
            "it rises with power, then levels off",
        ),
        "pitch_deg": (lambda v: _is_pitch(v, load), "it is near 0 in light wind and large at standstill"),
    }
    for ours, (test, why) in tests.items():
        if ours not in named:
            fitting = {name: v for name, v in among(ours).items() if test(v)}
            means = _means(list(fitting), usable)
            settle(ours, means[:1] if _are_alike(means, usable) else means, why)
    if "temperature_c" not in named:
        airs = {name: v for name, v in among("temperature_c").items() if _is_air(v, load, step_h)}
        coldest_first = sorted(airs, key=lambda name: np.nanmedian(_celsius(airs[name])))
        settle("temperature_c", coldest_first, "no other column moves like the temperature of air")
    return found


def _power_curve_pair(
    winds: Mapping[str, Floats], powers: Mapping[str, Floats], step_h: float
) -> tuple[list[str], list[str]]:
    """Return the columns that may be the mean wind, and those that may be the mean power."""
    winds = {name: v for name, v in winds.items() if _within(v, -0.5, 50) and np.nanquantile(v, 0.99) > 5}
    misfit = {
        (wind, power): 1 - _rank_correlation(winds[wind], powers[power])
        for wind in winds
        for power in powers
        if (wind != power or not wind) and _is_power_curve(winds[wind], powers[power])
    }
    misfit = {pair: value for pair, value in misfit.items() if value < 1 - _LEAST_RANK_CORRELATION}
    if not misfit:
        return [], []
    best_wind, best_power = min(misfit, key=misfit.__getitem__)
    of_wind = {wind: min(v for (w, _), v in misfit.items() if w == wind) for wind, _ in misfit}
    of_power = {power: value for (wind, power), value in misfit.items() if wind == best_wind}

    # Gusts and lulls fit worse than the mean. Another turbine's wind fits its own power about as well.
    rivals = [
        w
        for w in of_wind
        if _are_alike([best_wind, w], winds) or _has_own_power(w, misfit, best_power, powers)
    ]
    names = [
        name for name in of_power if not any(_is_energy(powers[name], powers[o], step_h) for o in of_power)
    ]
    related = {name: powers[name] for name in powers if name in names or name not in of_power}
    # Only the measured power is negative at standstill: not a current, nor the power that is possible.
    names = [name for name in names if np.nanquantile(powers[name], 0.01) < 0] or names
    names = _means(names, related)
    # Of columns that nearly agree, one that fits better is likely computed from the other signal.
    if _are_alike(rivals, winds):
        rivals = [max(rivals, key=of_wind.__getitem__)]
    if _are_alike(names, powers):
        names = [max(names, key=of_power.__getitem__)]
    return rivals, names


def _has_own_power(
    wind: str, misfit: Mapping[tuple[str, str], float], best_power: str, powers: Mapping[str, Floats]
) -> bool:
    """Return whether a wind fits some power clearly better than any other wind does, and fits it well."""
    for (own, power), value in misfit.items():
        others = [other for (w, p), other in misfit.items() if p == power and w != wind]
        is_close = value <= 3 * min(misfit.values()) + 0.01
        if (
            own == wind
            and is_close
            and value <= min(others, default=1)
            and not _are_alike([power, best_power], powers)
        ):
            return True
    return False


def _within(values: Floats, low: float, high: float) -> bool:
    least, most = np.nanquantile(values, [0.01, 0.99])
    return bool(low <= least and most <= high)


def _is_power_curve(wind_ms: Floats, power: Floats) -> bool:
    both = np.isfinite(wind_ms) & np.isfinite(power)
    if both.sum() < FEWEST_ROWS:
        return False
    wind_ms, power = wind_ms[both], power[both]
    least, top = np.quantile(power, [0.01, 0.995])
    if top <= 0 or least < -0.1 * top:
        return False
    partial = (power > 0.05 * top) & (power < 0.8 * top) & (wind_ms > 1)
    if partial.sum() < FEWEST_ROWS / 2:
        return False
    (slow_ms, fast_ms), (low, high) = (np.quantile(v[partial], [0.15, 0.85]) for v in (wind_ms, power))
    if not 2.5 < slow_ms < fast_ms < 14:
        return False
    return bool(_EXPONENT[0] < np.log(high / low) / np.log(fast_ms / slow_ms) < _EXPONENT[1])


def _rank_correlation(first: Floats, second: Floats) -> float:
    """Over the rows in which the second is well above zero, so that stops do not count."""
    rows = np.isfinite(first) & (second > 0.02 * np.nanquantile(second, 0.99))
    if rows.sum() < FEWEST_ROWS / 2:
        return 0.0
    return _correlation(*(np.searchsorted(np.sort(v[rows]), v[rows]) for v in (first, second)))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _is_energy(values: Floats, power: Floats, step_h: float) -> bool:
    """Return whether a column is another's energy in each interval, in kWh or Wh."""
    rows = (power > 0.2 * np.nanquantile(power, 0.99)) & np.isfinite(values)
    ratio = np.median(values[rows] / power[rows]) if rows.any() else 0
    return step_h < 0.9 and any(abs(ratio / (step_h * scale) - 1) < 0.02 for scale in (1, 1000))


def _are_alike(names: Sequence[str], values: Mapping[str, Floats]) -> bool:
    def is_near(first: Floats, other: Floats) -> bool:
        both = np.isfinite(first) & np.isfinite(other)
        return bool(np.abs(first - other)[both].sum() < _ALIKE_WITHIN * np.abs(first[both]).sum())

    return bool(names) and all(is_near(values[names[0]], values[name]) for name in names[1:])


def _means(names: list[str], values: Mapping[str, Floats]) -> list[str]:
    """Return the columns that lie between a minimum and a maximum of their own, or all if none does."""

    def is_bounded(name: str, sign: int) -> bool:
        own = values[name]
        for other in values.values():
            both = np.isfinite(own) & np.isfinite(other)
            above = sign * (other - own)[both]
            is_beyond = both.any() and (above >= 0).mean() > 0.99 and 0 < np.median(above) < np.nanstd(own)
            if is_beyond and _correlation(own[both], other[both]) > 0.6:
                return True
        return False

    return [name for name in names if is_bounded(name, 1) and is_bounded(name, -1)] or names


def _is_speed(values: Floats, load: Floats, least_top: float, most_top: float) -> bool:
    top = np.nanquantile(values, 0.99)
    light, heavy = (values[rows & np.isfinite(values)] for rows in ((load > 0.05) & (load < 0.2), load > 0.7))
    if (
        not least_top < top < most_top
        or not _within(values, -0.02 * top, top)
        or min(len(light), len(heavy)) < 10
    ):
        return False
    is_held = np.quantile(heavy, 0.1) > 0.93 * top
    return bool(
        is_held
        and 0.4 * top < np.median(light) < 0.9 * top
        and _rank_correlation(values, np.where(load < 0.5, load, 0)) > 0.85
    )


def _is_pitch(values: Floats, load: Floats) -> bool:
    fine, idle = (values[rows & np.isfinite(values)] for rows in ((load > 0.15) & (load < 0.6), load <= 0))
    if not _within(values, -10, 100) or min(len(fine), len(idle)) < 10:
        return False
    return bool(np.abs(np.quantile(fine, [0.1, 0.9])).max() < 4 and np.quantile(idle, 0.75) > 15)


def _celsius(values: Floats) -> Floats:
    return values - 273.15 if np.nanmedian(values) > 200 else values


def _is_air(values: Floats, load: Floats, step_h: float) -> bool:
    """Air is within its range, changes slowly, and pays no heed to the turbine's load."""
    celsius = _celsius(values)
    spread = np.subtract(*np.nanquantile(celsius, [0.95, 0.05]))
    if not _within(celsius, -50, 45) or np.nanmedian(celsius) > 32 or spread < 2:
        return False
    steps, load_steps = np.diff(celsius), np.diff(load)
    both = np.isfinite(steps) & np.isfinite(load_steps)
    if both.sum() < FEWEST_ROWS:
        return False
    steps = np.clip(steps[both], -spread, spread)
    is_slow = 0 < np.sqrt(np.mean(steps**2)) < 0.1 * spread * max(1, (6 * step_h) ** 0.5)
    # A counter also changes slowly, but only one way.
    goes_both_ways = min((steps > 0).sum(), (steps < 0).sum()) > 0.2 * (steps != 0).sum()
    return bool(is_slow and goes_both_ways and abs(_correlation(steps, load_steps[both])) < 0.3)
