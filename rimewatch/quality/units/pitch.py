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
CALM_MS, STOP_WIND_MS, STRONG_WIND_MS = 3, 6, 14
EVIDENCE_H = 2
# Some turbines idle at a degree or two, which is feathered in radians, so their rests say nothing.
RADIANS_H, USUAL_SHARE = 24, 0.8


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
            latest = np.maximum.accumulate(np.where(refutes, columns(refutes), -1))
            idles = at_rest & (wind_ms < CALM_MS) & (size_deg >= 0)
            used_to_feather = np.cumsum(now & idles) > USUAL_SHARE * np.cumsum(idles)
            is_telling = used_to_feather[latest] | (supports & shedding)
            enough &= is_telling & (latest >= 0) & ((columns(refutes) - latest) * period_h >= RADIANS_H)
        if enough.any():
            shown = int(enough.argmax())
            # Rows since the last sign of the old unit may be in either, so they stay in doubt.
            doubt_ends = after_last(evidence == 0, shown)
            found.append(Change(shown, doubt_ends if unit == OURS else after_last(refutes, shown), unit))
    return min(found, default=None)
