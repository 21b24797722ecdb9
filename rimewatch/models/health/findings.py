"""Turn daily signs into findings: spells long enough to be worth a person's look."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats


@dataclass(frozen=True)
class Sign:
    """By day: `bad` counts only where `known`. A finding opens once bad days lead by `days`.

    It closes when good days have taken that lead back. Days that tell nothing change nothing.
    It is described by its latest bad day, or by its largest if there is a `size`.
    """

    kind: str
    known: Bools
    bad: Bools
    days: int
    describe: Callable[[int], str]
    noticed: Floats | None = None
    size: Floats | None = None


@packable
@dataclass
class Spell:
    """Days are ordinals. It is a finding once `detected` is set."""

    start: int
    end: int
    lead: int = 0
    detected: int | None = None
    description: str = ""
    peak: float = 0
    is_open: bool = True


def follow(spells: dict[str, Spell], sign: Sign, first_day: int, days: int) -> Iterator[Spell]:
    """Advance the open spell of a sign's kind over some days, and yield the findings that touch them."""
    spell = spells.pop(sign.kind, None)
    for k in np.flatnonzero(sign.known[:days]).tolist() if spell or sign.bad.any() else ():
        day = first_day + k
        if sign.bad[k]:
            spell = spell or Spell(day, day)
            spell.end, spell.lead = day + 1, min(spell.lead + 1, sign.days)
            if spell.lead == sign.days:
                spell.detected = spell.detected or (day if sign.noticed is None else int(sign.noticed[k]))
                size = 0 if sign.size is None else float(sign.size[k])
                if size >= spell.peak:
                    spell.peak, spell.description = size, sign.describe(k)
        elif spell:
            spell.lead -= 1
            if not spell.lead:
                spell.is_open = False
                if spell.detected:
                    yield spell
                spell = None
    if spell:
        spells[sign.kind] = spell
        if spell.detected:
            yield spell


def finding_row(turbine_id: str, kind: str, spell: Spell) -> dict[str, Any]:
    assert spell.detected is not None
    detected_on = date.fromordinal(spell.detected)
    return {
        "finding_id": f"{turbine_id}-{kind}-{detected_on:%Y%m%d}",
        "turbine_id": turbine_id,
        "kind": kind.removesuffix("_low"),
        "start_day": date.fromordinal(spell.start),
        "end_day": date.fromordinal(spell.end),
        "is_open": spell.is_open,
        "detected_on": detected_on,
        "description": spell.description,
    }
