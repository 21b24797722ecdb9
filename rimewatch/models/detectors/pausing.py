"""Run a statistic on across faults, stops and the ends of cycles (Karlsson 2013, section 6.4)."""

import math
from dataclasses import dataclass

import numpy as np

from rimewatch.models.compiling import compiled
from rimewatch.models.series import Bools, Floats

# The source only suspends detection. But what a rotor showed days ago says nothing of it now.
HOLD_H = 3


@dataclass(frozen=True)
class Steps:
    """The rows that advance a statistic: those judged, and those of a long pause, which count as normal."""

    judged: Bools
    taken: Bools
    paused_rows: int = 0

    @classmethod
    def pausing(cls, judged: Bools, paused_rows: int, hold_rows: int) -> "Steps":
        """`paused_rows` is how long the pause at the end of the cycle before had lasted."""
        paused = run_lengths(~judged, paused_rows)
        return cls(judged, judged | (paused > hold_rows), int(paused[-1]))

    def gather(self, values: Floats) -> Floats:
        """Return the value at each step, 0 in a pause."""
        return np.where(self.judged, values, 0)[self.taken]

    def spread(self, trace: Floats) -> Floats:
        """Return a value per step as a value per row, unknown in a pause."""
        values = np.full(len(self.judged), np.nan)
        values[self.judged] = trace[self.judged[self.taken]]
        return values


def run_lengths(holds: Bools, earlier: int = 0) -> Floats:
    """Return for how many rows in a row a condition has held, counting `earlier` ones before the first."""
    position = np.arange(1.0, len(holds) + 1)
    return position - np.maximum.accumulate(np.where(holds, -earlier, position))


def continued(earlier: Floats | None, values: Floats, rows: int) -> tuple[Floats, Floats]:
    """Return the values with `rows` earlier ones in front (0 at first), and the last `rows` to carry on."""
    joined = np.concatenate([np.zeros((rows, *values.shape[1:])) if earlier is None else earlier, values])
    return joined, joined[len(values) :]


def smoothing_weight(period_h: float, memory_h: float) -> float:
    """Return the weight of a new value in an exponential average with this time constant."""
    return 1 - math.exp(-period_h / memory_h)


@compiled
def smoothed(values: Floats, weight: float, start: float) -> Floats:
    """Return the exponential average after each row."""
    averages, average = np.empty(len(values)), start
    for row in range(len(values)):
        averages[row] = average = (1 - weight) * average + weight * values[row]
    return averages
