"""Say which health checks cannot work on a turbine's month, and why."""

from collections.abc import Sequence

import numpy as np

from rimewatch.models.health.symptoms import BLADES
from rimewatch.models.rows import Rows
from rimewatch.models.series import Floats

ALL_CHECKS = "all checks"
LEAST_NEIGHBOURS = 2


def standing_aside(rows: Rows, neighbours: Sequence[Rows], site_c: Floats) -> dict[str, str]:
    """Return a note for each check that lacks what it needs. `site_c` is the median thermometer."""
    if not (rows.has("power_kw") and rows.has("wind_speed_ms")):
        return {ALL_CHECKS: "stand aside, no usable power or wind speed"}
    apart_c = np.abs(rows["temperature_c"] - site_c)
    lacks = {
        "pitch": not rows.has("pitch_deg") and "no pitch angle",
        "rotor speed": not (rows.has("rotor_speed_rpm") or rows.has("generator_speed_rpm"))
        and "no rotor or generator speed",
        "blade disagreement": not all(map(rows.has, BLADES)) and "no pitch angle for each blade",
        "heading": (not _has_heading(rows) and "no nacelle or wind direction")
        or (
            sum(map(_has_heading, neighbours)) < LEAST_NEIGHBOURS
            and "fewer than two neighbours have a direction"
        ),
        "thermometer": (not rows.has("temperature_c") and "no temperature")
        or (np.isnan(apart_c).all() and "fewer than three turbines have one")
        or (not (apart_c > 0).any() and "it always reads the same as the site's median"),
        "anemometer": not rows.has("neighbour_wind_ms") and "no neighbour's wind to compare with",
    }
    return {part: f"stands aside, {why}" for part, why in lacks.items() if why}


def _has_heading(rows: Rows) -> bool:
    return rows.has("nacelle_direction_deg") or rows.has("wind_direction_deg")
