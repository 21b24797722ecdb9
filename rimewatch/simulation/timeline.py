"""The time axis of a scenario, and random processes along it.

Arrays are (time, turbine), or (time, 1) for the whole site. Each process has a named stream that is
drawn in time order, so that neither a longer run nor another process changes it.
"""

import math
import zlib
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from rimewatch.fleet.days import day_start_utc
from rimewatch.simulation.scenario import Scenario

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
HOURS_PER_YEAR = 8766


class Timeline:
    """The intervals of a scenario, from one local midnight to another."""

    def __init__(self, scenario: Scenario) -> None:
        self._seed = [scenario.seed, zlib.crc32(scenario.site_id.encode())]
        self.period = timedelta(minutes=scenario.period_minutes)
        self.step_h = scenario.period_minutes / 60
        self.start_utc = day_start_utc(scenario.start, scenario.timezone)
        self.steps = (day_start_utc(scenario.end, scenario.timezone) - self.start_utc) // self.period
        self.shape = (self.steps, scenario.turbines)
        self.hours = np.arange(self.steps, dtype=np.float64)[:, None] * self.step_h
        since_1970_h = self.hours + self.start_utc.timestamp() / 3600
        # Both are 1 at their peak: on 20 January, and at 14:00 solar time.
        self.winter = np.cos(2 * np.pi * (since_1970_h - 19 * 24) / HOURS_PER_YEAR)
        self.afternoon = np.cos(2 * np.pi * (since_1970_h + scenario.longitude / 15 - 14) / 24)

    def hours_to(self, instant: datetime) -> float:
        return (instant - self.start_utc) / timedelta(hours=1)

    def rows(self, start_utc: datetime, hours: float) -> slice:
        """Return the intervals that begin within a span."""
        edges = (start_utc, start_utc + timedelta(hours=hours))
        first, last = (max(0, -((self.start_utc - edge) // self.period)) for edge in edges)
        return slice(first, last)

    def stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([*self._seed, zlib.crc32(name.encode())])

    def white(self, name: str) -> Floats:
        """Return independent standard normal values for each turbine."""
        return self.stream(name).standard_normal(self.shape)

    def per_turbine(self, name: str) -> Floats:
        """Return one standard normal value for each turbine, kept within two deviations."""
        return self.stream(name).standard_normal(self.shape[1]).clip(-2, 2)

    def wander(self, name: str, memory_h: float, *, shared: bool = False, smooth_h: float = 0) -> Floats:
        """Return a stationary first-order process of unit variance, optionally smoothed by a second lag."""
        shocks = self.stream(name).standard_normal((self.steps + 1, 1 if shared else self.shape[1]))
        keep = math.exp(-self.step_h / memory_h)
        first = shocks[:1]
        values = lfilter([math.sqrt(1 - keep**2)], [1, -keep], shocks[1:], axis=0, zi=keep * first)[0]
        if smooth_h:
            keep = math.exp(-self.step_h / smooth_h)
            values = lfilter([1 - keep], [1, -keep], values, axis=0, zi=keep * first)[0]
            values *= math.sqrt(1 + smooth_h / memory_h)
        return values
