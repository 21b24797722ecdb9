"""Pitch shows its unit where its size is known: at a stop, and at rated power in strong wind."""

import numpy as np

from rimewatch.quality.grid import Floats, Mask, columns
from rimewatch.quality.units.changes import OURS, Change, Unit, after_last, lead

PITCH = "pitch_deg"
UNITS = (
    OURS,
    Unit(PITCH, "with the opposite sign", -1),
    Unit(PITCH, "as if in radians", np.pi / 180),
    Unit(PITCH, "ten times its size", 10),
    Unit(PITCH, "a hundred times its size", 100),
)
IDLING_DEG, SHEDDING_DEG = (35, 100), (4, 35)
# Below rated power, blades that are turned further than this are shedding power on purpose.
WORKING_DEG = 12
STOP_WIND_MS, STRONG_WIND_MS = 6, 14
EVIDENCE_H = 2
# Some turbines idle at a degree or two, which is feathered in radians. They also start up at such angles.
RADIANS_H, STARTING_LOAD, MOST_TURNED_SHARE = 24, (0.02, 0.1), 0.15


def next_change(
    pitch: Floats, load: Floats, wind_ms: Floats, current: Unit, start: int, period_h: float
) -> Change | None:
    """Return the first change that the rows from `start` on show."""
    at_rest, shedding = np.abs(load) < 0.01, (load > 0.95) & (wind_ms > STRONG_WIND_MS)
    is_working, is_stopped = (load > 0.1) & (load < 0.5), at_rest & (wind_ms > STOP_WIND_MS)

    def fits(unit: Unit) -> Mask:
        degrees = unit.to_ours(PITCH, pitch)
        return (at_rest & (degrees >= IDLING_DEG[0]) & (degrees <= IDLING_DEG[1])) | (
            shedding & (degrees >= SHEDDING_DEG[0]) & (degrees <= SHEDDING_DEG[1])
        )

    now, found = fits(current), []
    for unit in UNITS:
        supports = fits(unit) & ~now
        supports[:start] = False
        if np.count_nonzero(supports) * period_h < EVIDENCE_H:
            continue
        size_deg = np.abs(unit.to_ours(PITCH, pitch))
        refutes = now | (size_deg > 1.2 * IDLING_DEG[1])
        doubts = (is_working & (size_deg > WORKING_DEG)) | ((is_stopped | shedding) & (size_deg >= 0))
        doubts &= unit != OURS
        evidence = lead(np.select([supports, refutes, doubts], [period_h, -EVIDENCE_H, -2 * period_h], 0))
        enough = evidence >= EVIDENCE_H - 1e-9
        if 0 < unit.factor < 1:
            enough &= _is_in_radians(size_deg, load, refutes, period_h)
        if enough.any():
            shown = int(enough.argmax())
            # Rows since the last sign of the old unit may be in either, so they stay in doubt.
            doubt_ends = after_last(evidence == 0, shown)
            found.append(Change(shown, doubt_ends if unit == OURS else after_last(refutes, shown), unit))
    return min(found, default=None)


def _is_in_radians(size_deg: Floats, load: Floats, in_degrees: Mask, period_h: float) -> Mask:
    """Return where degrees were last seen long ago, and the blades have since worked at a fine angle."""
    latest = np.maximum.accumulate(np.where(in_degrees, columns(in_degrees), -1))
    is_starting = (load > STARTING_LOAD[0]) & (load < STARTING_LOAD[1]) & (size_deg >= 0)
    starting, turned = (np.cumsum(rows) for rows in (is_starting, is_starting & (size_deg > WORKING_DEG)))
    starting, turned = starting - starting[latest], turned - turned[latest]
    has_lasted = (latest >= 0) & ((columns(latest) - latest) * period_h >= RADIANS_H)
    return has_lasted & (starting * period_h >= EVIDENCE_H) & (turned < MOST_TURNED_SHARE * starting)
