"""Wald's sequential test on the XGBoost residuals (multi-model blade-icing detection, eq. 6-7).

Two departures from the source. Its alternative is two-sided, but ice only ever lowers power and speed.
And it takes residuals as independent, which ten-minute ones are not, so they are whitened first.
"""

import math
from dataclasses import dataclass

import numpy as np

from rimewatch.models.detectors.interface import Cycle, Verdict
from rimewatch.models.series import Bools, Floats, delayed, or_else

ICED_SHIFT_STDS = 2
NORMAL_WITHIN_STDS = 3


def wald_limits(alpha: float, beta: float) -> tuple[float, float]:
    """Return the log ratios at which the null hypothesis is accepted and rejected."""
    return math.log(beta / (1 - alpha)), math.log((1 - beta) / alpha)


def sequential_ratio(steps: Floats, start: float, lower: float, upper: float) -> Floats:
    """Sum log likelihood ratios. The test restarts on acceptance, and stays at the limit on rejection."""
    trace = []
    total = start
    for step in steps.tolist():
        total = min((0 if total <= lower else total) + step, upper)
        trace.append(total)
    return np.array(trace)


def controls_are_normal(cycle: Cycle) -> Bools:
    """Return where yaw error and pitch are within three deviations of the training rows."""
    normal = np.ones(cycle.rows.length, bool)
    for name, (mean, std) in cycle.boosted.normal.items() if cycle.boosted else ():
        normal &= ~(np.abs(cycle.rows[name] - mean) > NORMAL_WITHIN_STDS * max(std, 0.1))
    return normal


@dataclass(frozen=True)
class Sprt:
    """Alarms in frost when the tests on power and on rotor speed both reject. State: each test's sum."""

    alpha: float = 0.001
    beta: float = 0.05

    def score(
        self, state: dict[str, float] | None, cycle: Cycle
    ) -> tuple[Verdict | None, dict[str, float] | None]:
        if cycle.boosted is None:
            return None, state
        lower, upper = wald_limits(self.alpha, self.beta)
        traces = {}
        for name, model in (
            ("power_residual_kw", cycle.boosted.power),
            ("speed_residual_rpm", cycle.boosted.speed),
        ):
            if model is not None:
                steps = _log_ratios(cycle.rows[name], model.held_out.astype(float))
                traces[name] = sequential_ratio(steps, (state or {}).get(name, 0), lower, upper)
        statistic = np.where(cycle.free, np.min(list(traces.values()), axis=0), np.nan)
        alarm = (statistic >= upper) & cycle.cold & controls_are_normal(cycle)
        return Verdict(statistic, upper, alarm), {name: float(trace[-1]) for name, trace in traces.items()}

    def train(self, state: dict[str, float] | None, cycle: Cycle, clean: Bools, rebuilt: bool) -> object:
        return state


def _log_ratios(residuals: Floats, held_out: Floats) -> Floats:
    centred = held_out - held_out.mean()
    variance = max(float(np.mean(centred**2)), 1e-12)
    memory = float(np.clip(np.mean(centred[1:] * centred[:-1]) / variance, 0, 0.95))
    standard = (residuals - held_out.mean()) / math.sqrt(variance)
    spread = math.sqrt(1 - memory**2)
    innovation = (standard - memory * or_else(delayed(standard, 1), standard)) / spread
    shift = ICED_SHIFT_STDS * (1 - memory) / spread
    return or_else(shift * (-np.clip(innovation, -4, 4) - shift / 2), 0)
