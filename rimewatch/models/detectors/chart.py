"""What the detectors that chart the normalised residuals share: a reference, a limit and an alarm."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rimewatch.fleet.settings.detectors import ChartSettings
from rimewatch.models.detectors.interface import UNTRAINED, Cycle, StandAside, Verdict
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats

# One cycle's weather is too small a sample of what a clean turbine does.
REFERENCE_CYCLES = 4


@packable
@dataclass(frozen=True)
class ChartModel:
    """The inputs, what was fitted to them, and the statistic's peak in the last ice-free cycles."""

    names: list[str]
    fitted: Any
    peaks: list[float]


class Chart(ABC):
    """A statistic of the residuals, which has one row a step and one column an input."""

    needs_residuals: ClassVar[bool] = True

    @abstractmethod
    def fit(self, reference: Floats, period_h: float) -> Any:
        """Return what the statistic needs to know of the ice-free rows."""

    @abstractmethod
    def trace(
        self, fitted: Any, values: Floats, memory: Any, period_h: float, limit: float
    ) -> tuple[Floats, Any]:
        """Return the statistic at each step, and the memory from which to go on."""

    @abstractmethod
    def limit(self, peaks: list[float]) -> float:
        """Return the alarm limit."""

    def peak(self, fitted: Any, reference: Floats, period_h: float) -> float:
        return float(self.trace(fitted, reference, None, period_h, math.inf)[0].max())

    def note(self, model: ChartModel) -> str:
        return ""

    def score(self, model: ChartModel | None, memory: Any, cycle: Cycle) -> tuple[Verdict, Any]:
        residuals = cycle.residuals
        if model is None or residuals is None:
            raise StandAside(UNTRAINED)
        limit, trace = self.limit(model.peaks), np.empty(0)
        carried = memory["carried"] if memory and memory["names"] == model.names else None
        if len(residuals.values):
            trace, carried = self.trace(model.fitted, residuals.values, carried, cycle.rows.period_h, limit)
        verdict = Verdict.above(residuals.steps.spread(trace), limit, cycle.cold, self.note(model))
        return verdict, {"names": model.names, "carried": carried}

    def train(self, model: ChartModel | None, cycle: Cycle, clean: Bools) -> ChartModel | None:
        if cycle.residuals is None:
            return model
        names, reference, period_h = cycle.residuals.names, cycle.residuals.values, cycle.rows.period_h
        fitted = self.fit(reference, period_h)
        earlier = model.peaks if model and model.names == names else []
        return ChartModel(
            names, fitted, [*earlier, self.peak(fitted, reference, period_h)][-REFERENCE_CYCLES:]
        )


def limit_over_peaks(settings: ChartSettings, peaks: list[float], least: float) -> float:
    """Return the fixed limit, or a margin over the reference maximum (Karlsson 2013, figure 13)."""
    return settings.limit or settings.limit_margin * max(*peaks, least)


def squared_distance(values: Floats, precision: Floats) -> Floats:
    """Return each row's squared Mahalanobis distance from zero (eq. 16)."""
    return np.maximum((values @ precision * values) @ np.ones(len(precision)), 0)
