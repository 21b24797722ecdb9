"""Turn planted and random faults into arrays over time and turbine."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from rimewatch.simulation.scenario import WEATHER_KINDS, Kind, Planted, Scenario
from rimewatch.simulation.timeline import Floats, Mask, Timeline

_RAMPS = ("drift", "anemometer_drift")


class Faults:
    """The size of each kind of fault in each interval. Of two that overlap, the later listed counts."""

    def __init__(self, scenario: Scenario, line: Timeline) -> None:
        self._shape = line.shape
        self._sizes: dict[str, Floats] = {}
        for fault in (*_random_faults(scenario, line), *scenario.planted):
            if fault.kind in WEATHER_KINDS:
                continue
            if fault.kind not in self._sizes:
                self._sizes[fault.kind] = np.full(line.shape, np.nan)
            rows = line.rows(fault.start_utc, fault.hours)
            elapsed = (line.hours[rows] - line.hours_to(fault.start_utc)) / fault.hours
            turbines = slice(None) if fault.turbines is None else list(fault.turbines)
            self._sizes[fault.kind][rows, turbines] = fault.size * (elapsed if fault.kind in _RAMPS else 1)

    def active(self, kind: Kind) -> Mask:
        return ~np.isnan(self._sizes[kind]) if kind in self._sizes else np.zeros(self._shape, bool)

    def size(self, kind: Kind, otherwise: float = 0) -> Floats:
        """Return sizes that broadcast over time and turbine."""
        if kind not in self._sizes:
            return np.full((1, 1), float(otherwise))
        return np.nan_to_num(self._sizes[kind], nan=otherwise)


def _random_faults(scenario: Scenario, line: Timeline) -> Iterator[Planted]:
    """Draw stops of one turbine (1 to 36 hours) and curtailments of the site (2 to 12 hours)."""
    stops = line.stream("stops").random((scenario.days, scenario.turbines, 3))
    for day, turbine in np.argwhere(stops[..., 0] < scenario.stops_per_turbine_year / 365).tolist():
        _, when, length = stops[day, turbine].tolist()
        yield Planted("stop", line.start_utc + timedelta(days=day + when), 36**length, turbines=(turbine,))
    caps = line.stream("curtailments").random((scenario.days, 4))
    for day in np.flatnonzero(caps[:, 0] < scenario.curtailments_per_year / 365).tolist():
        _, when, length, depth = caps[day].tolist()
        start = line.start_utc + timedelta(days=day + when)
        yield Planted("curtailment", start, 2 + 10 * length, round(0.2 + 0.4 * depth, 1))
