"""What counts as a bad day for each kind of finding, and how it is put into words."""

from collections.abc import Mapping

import numpy as np

from rimewatch.models.health import symptoms
from rimewatch.models.health.daily_check import Verdicts
from rimewatch.models.health.findings import Sign
from rimewatch.models.health.reasons import MOST_TURN_DEG
from rimewatch.models.series import Floats

LASTING_DAYS = 3
# The weather moves these from day to day, so they have to last longer.
WEEK_DAYS = 7
LEAST_ROWS_10D = 144
LEAST_SURPLUS = 0.05
# Sound turbines' headings wander by 5° over the seasons. With no fall in output to go by, it takes more.
LEAST_TURN_DEG = 8


def failed_check(verdicts: Verdicts) -> Sign:
    def describe(day: int) -> str:
        return f"The daily health check kept failing. The largest departures: {verdicts.top_signals(day)}."

    statistic = verdicts.statistic
    return Sign("health_check", ~np.isnan(statistic), statistic > verdicts.limit, LASTING_DAYS, describe)


def output_error(kind: str, unit: str, figures: Mapping[str, Floats]) -> Sign:
    error, limit = figures["error_10d"], figures["normal_range"]

    def describe(day: int) -> str:
        return (
            f"The 10-day mean of {kind.replace('_', ' ')} was up to {error[day]:+.2f}{unit} from its "
            f"model, where ±{limit[day]:.2f}{unit} is normal. Check the controller and the anemometer."
        )

    known = ~np.isnan(figures["error"] + limit) & (figures["rows_10d"] >= LEAST_ROWS_10D)
    return Sign(kind, known, np.abs(error) > limit, LASTING_DAYS, describe, size=np.abs(error))


def blade_disagreement(offsets_deg: Floats) -> Sign:
    spread_deg = np.ptp(offsets_deg, axis=1)

    def describe(day: int) -> str:
        blade = int(np.argmax(np.abs(offsets_deg[day])))
        return (
            f"Blade {'ABC'[blade]} stood {1.5 * offsets_deg[day, blade]:+.1f}° from the other two. "
            "Check its pitch drive and encoder."
        )

    bad = spread_deg >= symptoms.LEAST_BLADE_SPREAD_DEG
    return Sign("blade_disagreement", ~np.isnan(spread_deg), bad, LASTING_DAYS, describe)


def heading(turn_deg: Floats) -> Sign:
    def describe(day: int) -> str:
        return (
            f"The nacelle pointed {turn_deg[day]:+.0f}° from its usual heading against the neighbours'. "
            "Either the vane is misaligned or the north mark was moved."
        )

    bad = (np.abs(turn_deg) >= LEAST_TURN_DEG) & (np.abs(turn_deg) <= MOST_TURN_DEG)
    return Sign("heading", ~np.isnan(turn_deg), bad, WEEK_DAYS, describe)


def north_mark(turn_deg: Floats) -> Sign:
    def describe(day: int) -> str:
        return (
            f"Its directions moved {turn_deg[day]:+.0f}° against the neighbours'. "
            "No turbine runs that far off "
            "the wind, so the north mark was moved. No loss is counted. Check the yaw encoder."
        )

    return Sign("north_mark", ~np.isnan(turn_deg), np.abs(turn_deg) > MOST_TURN_DEG, LASTING_DAYS, describe)


def derating(cap: Floats, rated_kw: float) -> Sign:
    def describe(day: int) -> str:
        return (
            f"Power stopped at {cap[day] * rated_kw:,.0f} kW, {100 * cap[day]:.0f} % of rated, with no "
            "set-point or status to explain it and no such cap on most neighbours. Check for a derating."
        )

    return Sign("derating", ~np.isnan(cap), cap < 1, LASTING_DAYS, describe)


def anemometer(performance: Mapping[str, Floats]) -> list[Sign]:
    """The drift test itself finds a high reading, which looks like a loss. A low one looks like a gain."""
    relative, against_others = performance["relative_performance"], performance["anemometer_ratio"]
    high = performance["anemometer_moved"] == 1
    high_words = (
        "Output seemed to fall, but only because the anemometer began to read high against the neighbours'. "
        "No loss is counted. Check the anemometer."
    )
    low_words = (
        "Output seemed to rise, but only because the anemometer began to read low against the neighbours'. "
        "That can hide a real loss. Check the anemometer."
    )
    low = (relative > LEAST_SURPLUS) & (against_others < 1 - LEAST_SURPLUS)
    return [
        Sign("anemometer", np.ones_like(high), high, 1, lambda _: high_words, performance["noticed_on"]),
        Sign("anemometer_low", ~np.isnan(relative + against_others), low, WEEK_DAYS, lambda _: low_words),
    ]
