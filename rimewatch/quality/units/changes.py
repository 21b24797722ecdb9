"""What the tests for a change of unit share. Their arrays are one turbine's, and places are columns."""

from typing import NamedTuple

import numpy as np

from rimewatch.quality.grid import Floats, Mask


class Unit(NamedTuple):
    """A reading in this unit is ours times `factor` plus `offset`. `words` follow "reads" in a warning."""

    signal: str
    words: str
    factor: float = 1
    offset: float = 0

    def to_ours(self, signal: str, readings: Floats) -> Floats:
        return (readings - self.offset) / self.factor if signal == self.signal else readings


OURS = Unit("", "")


class Change(NamedTuple):
    """Readings are in `unit` from `onset` on, which first showed at `shown`."""

    shown: int
    onset: int
    unit: Unit


def lead(scores: Floats) -> Floats:
    """Return Page's cumulative sum: the evidence since it last stood at zero."""
    total = np.cumsum(scores)
    return total - np.minimum(np.minimum.accumulate(total), 0)


def after_last(holds: Mask, end: int) -> int:
    """Return the place after the last one before `end` that holds, or else zero."""
    places = np.flatnonzero(holds[:end])
    return int(places[-1]) + 1 if len(places) else 0
