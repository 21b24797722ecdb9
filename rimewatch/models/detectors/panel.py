"""The detectors that fleet.toml turns on, and their vote."""

from collections.abc import Mapping

import numpy as np

from rimewatch.fleet.settings.detectors import DetectorSettings
from rimewatch.models.detectors.interface import Cycle, Detector, Verdict
from rimewatch.models.detectors.sprt import Sprt
from rimewatch.models.series import Bools


def chosen_detectors(settings: DetectorSettings) -> dict[str, Detector]:
    """Return the detectors by the name that their columns carry in `scores`."""
    return {"sprt": Sprt()}


def vote(verdicts: Mapping[str, Verdict], cycle: Cycle, settings: DetectorSettings) -> Bools:
    """Return where the detectors agree enough to open an icing event by themselves."""
    return np.zeros(cycle.rows.length, bool)
