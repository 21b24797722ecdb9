"""Prepare a turbine's cycle for the published detectors."""

import numpy as np

from rimewatch.models.baselines.expected import Expectation, grid_place
from rimewatch.models.conditions.operation import FULL_LOAD, JUDGED_ABOVE
from rimewatch.models.detectors.interface import Cycle
from rimewatch.models.series import Bools, trailing_range, wrapped_deg

MOST_YAW_ERROR_DEG, MOST_PITCH_STDS = 25, 4
# Power that moves less than this share of itself in half an hour is held at a cap.
LEVEL_WITHIN = 0.025


def for_detectors(expectation: Expectation, cold: Bools) -> Cycle:
    """The sources pause during faults. With no status, a start-up or a cap has to be told by its looks."""
    rows, baseline, rated_kw = expectation.rows, expectation.baseline, expectation.turbine.rated_power_kw
    wind_ms, power_kw = rows["normalised_wind_ms"], rows["power_kw"]
    expected_kw, std_kw = (
        expectation.available_kw(wind_ms, baseline.level),
        expectation.std_kw(grid_place(wind_ms)),
    )
    normal_deg, std_deg = baseline.pitch.normal_deg(wind_ms)
    is_level = trailing_range(power_kw, rows.count(0.5)) < LEVEL_WITHIN * power_kw
    held = (rows["pitch_deg"] > normal_deg + MOST_PITCH_STDS * std_deg) | (
        is_level & (expected_kw > power_kw + std_kw)
    )
    disturbed = (held & (power_kw < FULL_LOAD * rated_kw)) | rows.in_state("fault", "maintenance")
    disturbed |= expectation.limited | (np.abs(wrapped_deg(rows["yaw_error_deg"])) > MOST_YAW_ERROR_DEG)
    free = expectation.running & (expected_kw > JUDGED_ABOVE * rated_kw) & ~disturbed
    rows = rows.adding(expected_power_kw=expected_kw, expected_std_kw=std_kw)
    if boosted := baseline.boosted:
        rows = rows.adding(power_residual_kw=boosted.power.residuals(rows, free))
    if boosted and boosted.speed:
        rows = rows.adding(speed_residual_rpm=boosted.speed.residuals(rows, free))
    return Cycle(expectation.turbine, rows, free, cold, boosted)
