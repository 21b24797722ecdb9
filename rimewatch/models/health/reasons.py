"""Name the likely reason for a lasting fall in output, from how the turbine's signals changed with it."""

import numpy as np

from rimewatch.models.health import symptoms as signs
from rimewatch.models.health.symptoms import Symptoms
from rimewatch.models.series import Floats, known_median

COMPARED_DAYS, LEAST_DAYS = 60, 3
LEAST_PITCH_CHANGE_DEG = 0.5
# A heading that moves further than this has had its north mark reset; the turbine would hardly run.
MOST_TURN_DEG = 35


def likely_reasons(symptoms: Symptoms, start: int, end: int, fall: float) -> dict[str, str]:
    """Return the reasons that the signals show for a fall over these days, each with its evidence."""
    before, during = symptoms.between(start - COMPARED_DAYS, start), symptoms.between(start, end)
    clues = {
        "derating": _cap(before, during),
        "pitch offset": _blades(before, during) or _pitch(before, during),
        "yaw misalignment": _yaw(before, during, fall),
    }
    return {reason: clue for reason, clue in clues.items() if clue}


def _typical(days: Floats) -> Floats:
    """Return each column's median; unknown with too few days."""
    if len(days) < LEAST_DAYS:
        return np.full(days.shape[1:], np.nan)
    return np.where(np.sum(~np.isnan(days), axis=0) >= LEAST_DAYS, known_median(days), np.nan)


def _change(before: Floats, during: Floats, column: int | slice) -> Floats:
    return _typical(during)[column] - _typical(before)[column]


def _cap(before: Floats, during: Floats) -> str:
    cap = _typical(during)[signs.CAP]
    if not cap < 1 or cap > _typical(before)[signs.CAP] - signs.CAP_BAND:
        return ""
    return f"On windy days power stopped at {100 * cap:.0f} % of rated, with no set-point to explain it."


def _blades(before: Floats, during: Floats) -> str:
    moved_deg = _change(before, during, signs.BLADE_OFFSETS)
    if not np.ptp(moved_deg) >= signs.LEAST_BLADE_SPREAD_DEG:
        return ""
    blade = int(np.argmax(np.abs(moved_deg)))
    return f"Blade {'ABC'[blade]} moved {1.5 * moved_deg[blade]:+.1f}° against the other two."


def _pitch(before: Floats, during: Floats) -> str:
    moved_deg = _change(before, during, signs.PITCH)
    scatter_deg = 1.48 * _typical(np.abs(before - _typical(before)))[signs.PITCH]
    if not abs(moved_deg) >= max(LEAST_PITCH_CHANGE_DEG, 3 * scatter_deg):
        return ""
    return f"Pitch at part load moved {moved_deg:+.1f}°."


def _yaw(before: Floats, during: Floats, fall: float) -> str:
    def explains(angle_deg: float) -> bool:
        cost = 1 - np.cos(np.radians(angle_deg)) ** 3
        return bool(signs.LEAST_TURN_DEG <= abs(angle_deg) <= MOST_TURN_DEG and cost >= fall / 3)

    if len(before) < LEAST_DAYS:
        return ""
    vane_deg = float(_change(before, during, signs.VANE))
    if explains(vane_deg) and abs(_typical(during)[signs.VANE]) > abs(_typical(before)[signs.VANE]):
        return f"The mean yaw error moved {vane_deg:+.0f}°."
    usual_deg = signs.usual_headings_deg(before)
    turn_deg = float(_typical(signs.turn_deg(during[:, signs.HEADINGS], usual_deg)))
    return f"The nacelle turned {turn_deg:+.0f}° against its neighbours." if explains(turn_deg) else ""
