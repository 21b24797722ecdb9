"""What is carried from one cycle to the next. With the cycle's data, it decides every result."""

from dataclasses import dataclass, field
from typing import Any

from rimewatch.models.baseline import Baseline
from rimewatch.models.drift import Drift
from rimewatch.models.episodes import Tracker
from rimewatch.models.health.symptoms import Symptoms
from rimewatch.models.neighbours import WindTransfer
from rimewatch.models.packing import packable
from rimewatch.models.reference import Reference


@packable
@dataclass
class TurbineState:
    """`tail` holds the last days' estimates as they were made, for events that are dated back into them."""

    tracker: Tracker
    transfer: WindTransfer
    baseline: Baseline = field(default_factory=Baseline)
    reference: Reference = field(default_factory=Reference)
    drift: Drift = field(default_factory=Drift)
    symptoms: Symptoms = field(default_factory=Symptoms)
    detectors: dict[str, Any] = field(default_factory=dict)
    tail: dict[str, Any] = field(default_factory=dict)
    first_row: int | None = None
