"""Expected power from outside conditions alone: a piecewise-linear curve, shifted by the weather.

power = curve(v) + slope(v) · shift, where the shift in m/s is linear in the weather inputs. It is fitted
by penalised least squares from sums, so a model remembers months of data at the cost of one cycle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.conditions.flow import DIRECTION_HARMONICS, WEATHER_INPUTS
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats, Ints

KNOTS_MS = np.r_[2, np.arange(3, 7, 0.5), np.arange(7, 15), 16, 19, 22, 25]
KNOTS = len(KNOTS_MS)
TERMS = KNOTS + 2 * WEATHER_INPUTS + 2 * DIRECTION_HARMONICS
_UPPER = np.triu_indices(TERMS)
_PLACE_IN_UPPER = np.zeros((TERMS, TERMS), int)
_PLACE_IN_UPPER[_UPPER] = _PLACE_IN_UPPER.T[_UPPER] = np.arange(len(_UPPER[0]))
TYPICAL_SPECIFIC_POWER_W_M2 = 330
TYPICAL_WIND_ERROR_MS = 0.17
# Prior spread of one weather coefficient. Rows are far from independent, so it is set tight.
WEATHER_PRIOR_MS = 0.012
_WEATHER_PENALTY = np.diag((np.arange(TERMS) >= KNOTS) * WEATHER_PRIOR_MS**-2)
_STEPS = np.diff(np.eye(KNOTS), axis=0)
_CURVE_PENALTY = _STEPS.T @ _STEPS / 0.02**2 + np.eye(KNOTS) / 0.03**2
# The error, as a share of wind, of a curve learnt in one spell of weather, and the hours at a knot that
# halve it. They keep the first gale at a young site from looking like ice, on La Haute Borne.
SPELL_ERROR, SPELL_H = 0.07, 15


@packable
@dataclass(frozen=True)
class Sums:
    """The weighted normal equations of some rows, and the hours seen near each knot."""

    gram: Floats
    power: Floats
    gain: Floats
    hours: Floats

    def plus(self, other: "Sums", kept: float = 1) -> "Sums":
        """Add newer rows. The hours are never forgotten: an old look at a storm beats none."""
        return Sums(
            self.gram * np.float32(kept) + other.gram,
            self.power * kept + other.power,
            self.gain * kept + other.gain,
            self.hours + other.hours,
        )

    def corrected(self, wind_gain: float, shortfall: float) -> "Sums":
        """Return the sums as they would be without a shift in wind and a relative loss of power."""
        return Sums(self.gram, self.power / (1 - shortfall) - wind_gain * self.gain, self.gain, self.hours)


@packable
@dataclass(frozen=True)
class PowerCurve:
    """A fitted model. Wind speeds are normalised."""

    rated_kw: float
    power_kw: Floats
    weather_ms: Floats
    hours: Floats

    def at(self, wind_ms: Floats) -> Floats:
        return np.interp(wind_ms, KNOTS_MS, self.power_kw)

    def on(self, wind_ms: Floats) -> "OnCurve":
        both = np.interp(wind_ms, KNOTS_MS, self._power_and_slope)
        # Of an unknown wind, only the real part comes out unknown.
        return OnCurve(self, wind_ms, both.real, both.imag + 0 * wind_ms)

    def shift_ms(self, wind_ms: Floats, weather: Floats) -> Floats:
        """Return how much wind the weather is worth."""
        plain, by_wind = self.weather_ms[: len(weather)], self.weather_ms[len(weather) :]
        return plain @ weather + by_wind @ weather[:WEATHER_INPUTS] * _tilt(wind_ms)

    def wind_for(self, power_kw: Floats) -> Floats:
        """Return the least wind that gives this power."""
        rising_kw = np.maximum.accumulate(np.minimum(self.power_kw, self.rated_kw)) + np.arange(KNOTS)
        return np.interp(np.minimum(power_kw, 0.99 * self.rated_kw), rising_kw, KNOTS_MS)

    @cached_property
    def _power_and_slope(self) -> Floats:
        """As one complex number, so that one search among the knots serves both."""
        return self.power_kw + 1j * np.maximum((self.at(KNOTS_MS + 0.75) - self.at(KNOTS_MS - 0.75)) / 1.5, 0)

    def unseen_std_kw(self, wind_ms: Floats) -> Floats:
        """Return the further error where the training rows did not reach."""
        return np.interp(wind_ms, KNOTS_MS, self._unseen_std_kw)

    @cached_property
    def _unseen_std_kw(self) -> Floats:
        top_kw = float(np.max(self.power_kw[self.hours >= 1], initial=0))
        # Any turbine makes its rated power in a gale.
        doubt_kw = 0.015 * self.rated_kw + 0.15 * max(self.rated_kw - top_kw, 0) * (KNOTS_MS <= 16)
        share = np.minimum(self.power_kw / (0.3 * self.rated_kw), 1).clip(0)
        gain_kw = np.gradient(self.power_kw, KNOTS_MS) * KNOTS_MS
        spell_kw = SPELL_ERROR * gain_kw / (1 + (self.hours / SPELL_H) ** 2)
        return np.hypot(doubt_kw * share / (1 + 4 * self.hours), spell_kw)

    @property
    def seen_up_to_ms(self) -> float:
        return float(np.max(KNOTS_MS[self.hours >= 1], initial=0))


@dataclass(frozen=True)
class OnCurve:
    """A curve at some wind speeds. `slope` is in kW per m/s, smoothed over ±0.75 m/s."""

    curve: PowerCurve
    wind_ms: Floats
    power_kw: Floats
    slope: Floats

    @property
    def gain_kw(self) -> Floats:
        """The change in power per relative change in wind: the shape of a seasonal shift."""
        return self.slope * self.wind_ms

    @property
    def typical_std_kw(self) -> Floats:
        return TYPICAL_WIND_ERROR_MS * self.slope + 0.004 * self.curve.rated_kw

    def in_weather(self, weather: Floats) -> Floats:
        """Return the expected power."""
        return self.power_kw + self.slope * self.curve.shift_ms(self.wind_ms, weather)


def nearest_knot(wind_ms: Floats) -> Ints:
    return np.rint(np.interp(wind_ms, KNOTS_MS, np.arange(KNOTS))).astype(int)


def generic_curve(turbine: Turbine, wind_gain: float = 1) -> PowerCurve:
    """Return the curve of a rotor with a power coefficient of 0.44, in 12 % turbulence."""
    area_m2 = 1000 * turbine.rated_power_kw / TYPICAL_SPECIFIC_POWER_W_M2
    if turbine.rotor_diameter_m:
        area_m2 = np.pi * turbine.rotor_diameter_m**2 / 4
    wind_ms = np.outer(1 + 0.12 * np.array([-1.3, -0.5, 0, 0.5, 1.3]), KNOTS_MS * wind_gain)
    power_kw = np.minimum(0.5 * 1.225 * 0.44 * area_m2 * wind_ms**3 / 1000, turbine.rated_power_kw)
    started = np.clip((KNOTS_MS - turbine.cut_in_ms) / 2, 0, 1)
    return PowerCurve(
        turbine.rated_power_kw, power_kw.mean(axis=0) * started, np.zeros(TERMS - KNOTS), np.zeros(KNOTS)
    )


def first_guess(turbine: Turbine, wind_ms: Floats, power_kw: Floats) -> PowerCurve:
    """Return a curve through the medians of the filled bins, and a stretched generic one elsewhere."""
    nearest = nearest_knot(wind_ms)
    seen = [k for k in range(KNOTS) if np.sum(nearest == k) >= 6]
    curves = [generic_curve(turbine, gain) for gain in np.arange(0.7, 1.4, 0.025)]
    curve = min(curves, key=lambda curve: np.abs(power_kw - curve.at(wind_ms)).sum())
    residual_kw = power_kw - curve.at(wind_ms)
    knots_kw = curve.power_kw.copy()
    knots_kw[seen] += [np.median(residual_kw[nearest == k]) for k in seen]
    return PowerCurve(curve.rated_kw, knots_kw, curve.weather_ms, curve.hours)


def sum_rows(
    guide: PowerCurve, wind_ms: Floats, weather: Floats, power_kw: Floats, weight: Floats, period_h: float
) -> Sums:
    """Reduce rows to sums. `guide` is the best curve so far; it supplies slopes and error sizes."""
    guided, position = guide.on(wind_ms), np.interp(wind_ms, KNOTS_MS, np.arange(KNOTS))
    below, row = np.minimum(position.astype(int), KNOTS - 2), np.arange(len(wind_ms))
    onward, slope = position - below, guided.slope
    # Ten minutes count as one row, so that the priors weigh the same at every period.
    scale = np.sqrt(weight * period_h * 6) / guided.typical_std_kw
    terms = np.zeros((TERMS + 2, len(wind_ms)))
    terms[below, row], terms[below + 1, row] = (1 - onward) * scale, onward * scale
    by_wind = KNOTS + len(weather)
    np.multiply(weather, slope * scale, out=terms[KNOTS:by_wind])
    np.multiply(weather[:WEATHER_INPUTS], slope * scale * _tilt(wind_ms), out=terms[by_wind:TERMS])
    terms[TERMS:] = power_kw * scale, guided.gain_kw * scale
    products = terms @ terms.T
    rows = np.bincount(below, (1 - onward) * weight, KNOTS) + np.bincount(below + 1, onward * weight, KNOTS)
    power, gain = products[TERMS:, :TERMS].copy()
    return Sums(products[_UPPER].astype(np.float32), power, gain, rows * period_h)


def solve(sums: Sums, guide: PowerCurve) -> PowerCurve:
    """Fit a model. Where the rows say nothing, the curve keeps the shape of `guide`."""
    gram = sums.gram.take(_PLACE_IN_UPPER) + _WEATHER_PENALTY
    penalty = _CURVE_PENALTY / guide.rated_kw**2
    gram[:KNOTS, :KNOTS] += penalty
    moments = sums.power.copy()
    moments[:KNOTS] += penalty @ guide.power_kw
    fitted = np.linalg.solve(gram, moments)
    return PowerCurve(
        guide.rated_kw, np.minimum(fitted[:KNOTS], 1.1 * guide.rated_kw), fitted[KNOTS:], sums.hours
    )


def _tilt(wind_ms: Floats) -> Floats:
    return (np.minimum(np.maximum(wind_ms, 4), 10) - 6.5) / 3
