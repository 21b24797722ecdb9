"""Wald's sequential test on the XGBoost residuals (multi-model blade-icing detection, eq. 6-7).

Three departures from the source. Its alternative is two-sided, but ice only ever lowers power and speed.
It takes residuals as independent, which ten-minute ones are not, so they are whitened first. And it has
one deviation for all winds; here that of power widens where the baseline's is wider.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rimewatch.fleet.settings.detectors import SprtSettings
from rimewatch.models.compiling import compiled
from rimewatch.models.detectors.interface import Cycle, StandAside, Verdict
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, delayed, or_else

ICED_SHIFT_STDS = 2
NORMAL_WITHIN_STDS = 3
CLIP_STDS = 4


def wald_limits(alpha: float, beta: float) -> tuple[float, float]:
    """Return the log ratios at which the null hypothesis is accepted and rejected."""
    return math.log(beta / (1 - alpha)), math.log((1 - beta) / alpha)


@compiled
def sequential_ratio(steps: Floats, start: float, lower: float, upper: float) -> Floats:
    """Sum log likelihood ratios. The test restarts on acceptance, and stays at the limit on rejection."""
    trace, total = np.empty(len(steps)), start
    for k in range(len(steps)):
        trace[k] = total = min(steps[k] if total <= lower else total + steps[k], upper)
    return trace


def whitened_log_ratios(residuals: Floats, held_out: Floats, least_std: Floats | float = 0) -> Floats:
    """Return each row's log likelihood ratio for a fall, given the row before."""
    centred = held_out - held_out.mean()
    variance = max(float(np.mean(centred**2)), 1e-12)
    memory = min(max(float(np.mean(centred[1:] * centred[:-1])) / variance, 0), 0.95)
    standard = (residuals - held_out.mean()) / np.fmax(math.sqrt(variance), least_std)
    spread = math.sqrt(1 - memory**2)
    innovation = (standard - memory * or_else(delayed(standard, 1), standard)) / spread
    shift = ICED_SHIFT_STDS * (1 - memory) / spread
    return shift * (-innovation.clip(-CLIP_STDS, CLIP_STDS) - shift / 2)


def controls_are_normal(rows: Rows, usual: Mapping[str, Sequence[float]]) -> Bools:
    """Return where yaw error and pitch are within three deviations of their means in training."""
    normal = np.ones(rows.length, bool)
    for name, (mean, std) in usual.items():
        normal &= ~(np.abs(rows[name] - mean) > NORMAL_WITHIN_STDS * max(std, 0.1))
    return normal


@dataclass(frozen=True)
class Sprt:
    """Alarms in frost when the tests on power and on rotor speed both reject. The memory is their sums."""

    settings: SprtSettings
    needs_residuals: ClassVar[bool] = False

    def score(
        self, model: None, memory: dict[str, float] | None, cycle: Cycle
    ) -> tuple[Verdict, dict[str, float]]:
        rows, boosted = cycle.rows, cycle.boosted
        if boosted is None:
            raise StandAside("no XGBoost model yet")
        lower, upper = wald_limits(self.settings.alpha, self.settings.beta)
        statistic, sums = np.where(cycle.free, np.inf, np.nan), dict(memory or {})
        notes = [] if boosted.speed else ["no rotor or generator speed, so power alone"]
        for name, trees in (("power_residual_kw", boosted.power), ("speed_residual_rpm", boosted.speed)):
            if trees is None:
                continue
            least_std = rows["expected_std_kw"] if trees is boosted.power else 0
            steps = whitened_log_ratios(rows[name], trees.held_out.astype(float), least_std)
            known = ~np.isnan(steps)
            trace = sequential_ratio(steps[known], sums.get(name, 0.0), lower, upper)
            statistic[known] = np.minimum(statistic[known], trace)
            statistic[~known] = np.nan
            if len(trace):
                sums[name] = float(trace[-1])
            else:
                notes += [f"paused without {each}" for each in trees.inputs if not rows.has(each)]
        alarm = (statistic >= upper) & cycle.cold & controls_are_normal(rows, boosted.normal)
        return Verdict(statistic, upper, alarm, ", ".join(notes)), sums

    def train(self, model: None, cycle: Cycle, clean: Bools) -> None:
        """The trees belong to the baseline."""
