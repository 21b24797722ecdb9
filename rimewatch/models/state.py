"""What is carried from one cycle to the next. With the cycle's data, it decides every result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.alarms.repeats import BINS
from rimewatch.models.alarms.spells import Alarm
from rimewatch.models.attribution.events import Event
from rimewatch.models.baselines.baseline import Baseline
from rimewatch.models.calendar import Window
from rimewatch.models.conditions.neighbours import WindTransfer, nearest_neighbours
from rimewatch.models.conditions.weather_wind import WeatherWind
from rimewatch.models.health.symptoms import Symptoms
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats, Ints
from rimewatch.models.underperformance.drift import Drift
from rimewatch.models.underperformance.reference import Reference


@packable
@dataclass(frozen=True)
class TurbineState:
    """`belief`, `events` and `visits` are as they stood before the first day whose books are open.

    `as_made` holds, for the open days before the cycle, what was worked out at the time and is not revised.
    `first_row` is the turbine's first with data, and `assessed_from` its first with a model.
    """

    transfer: WindTransfer
    drift: Drift
    weather_wind: WeatherWind = field(default_factory=WeatherWind)
    baseline: Baseline = field(default_factory=Baseline)
    reference: Reference = field(default_factory=Reference)
    symptoms: Symptoms = field(default_factory=Symptoms)
    detectors: dict[str, Any] = field(default_factory=dict)
    belief: Floats | None = None
    events: list[Event] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    visits: Ints = field(default_factory=lambda: np.zeros((0, BINS), np.int8))
    as_made: dict[str, Floats] = field(default_factory=dict)
    first_row: int | None = None
    assessed_from: int | None = None


def first_states(turbines: Sequence[Turbine], window: Window) -> list[TurbineState]:
    drift = Drift(window.first_day.toordinal())
    return [TurbineState(WindTransfer.empty(len(near) + 1), drift) for near in nearest_neighbours(turbines)]
