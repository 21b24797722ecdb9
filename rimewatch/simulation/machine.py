"""A 2 MW pitch-regulated, variable-speed turbine in steady state.

With x the tip-speed ratio over its optimum, the power coefficient is proportional to
lift · x²(3 - 2x) - drag · x³. The torque law Q = kω² then settles at x = 3·lift / (1 + 2·lift + drag),
with lift and drag scaled by air density. So whatever spoils the blades also slows the rotor.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.simulation.timeline import Floats

RATED_POWER_KW = 2050.0
ROTOR_DIAMETER_M = 82.0
HUB_HEIGHT_M = 80.0
CUT_OUT_MS = 25.0
GEAR_RATIO = 105.0
IDLE_POWER_KW = -4.0
LEAST_RPM, RATED_RPM = 8.5, 17.1
_RPM_PER_MS = 7.8 * 60 / (np.pi * ROTOR_DIAMETER_M)  # at the best tip-speed ratio, 7.8
_KW_PER_MS3 = 0.5 * 1.225 * np.pi * (ROTOR_DIAMETER_M / 2) ** 2 * 0.45 / 1000  # electrical Cp of 0.45


@dataclass(frozen=True)
class Inflow:
    """The air as the rotor meets it."""

    wind_ms: Floats
    density_kg_m3: Floats
    turbulence: Floats


@dataclass(frozen=True)
class Operation:
    """Where the controller settles. Power is 0 where there is too little wind to generate."""

    power_kw: Floats
    rotor_speed_rpm: Floats
    pitch_deg: Floats


def operate(
    inflow: Inflow,
    cap_kw: Floats | float = RATED_POWER_KW,
    lift: Floats | float = 1,
    drag: Floats | float = 0,
) -> Operation:
    """Return the mean power, rotor speed and pitch of a turbine that is free to run."""
    wind = np.maximum(inflow.wind_ms, 0.1)
    density_ratio = inflow.density_kg_m3 / 1.225
    lift, drag = lift * density_ratio, drag * density_ratio
    free_rpm = _RPM_PER_MS * wind * 3 * lift / (1 + 2 * lift + drag)
    rpm = -_rounded_min(-_rounded_min(free_rpm, RATED_RPM, 2.0), -LEAST_RPM, 1.0)
    x = rpm / (_RPM_PER_MS * wind)
    gusts = 1 + 3 * inflow.turbulence**2
    available_kw = np.maximum(_KW_PER_MS3 * wind**3 * gusts * x**2 * (lift * (3 - 2 * x) - drag * x), 0)
    # Gusts within the interval reach the cap before the mean does, which rounds the knee.
    power_kw = _rounded_min(available_kw, cap_kw, np.minimum(3.5 * inflow.turbulence, 0.9) * cap_kw + 1e-9)
    spilled = (available_kw - power_kw) / np.maximum(available_kw, 1e-9)
    capped_rpm = np.maximum(_RPM_PER_MS * np.cbrt(cap_kw / _KW_PER_MS3), LEAST_RPM)
    return Operation(power_kw, np.minimum(rpm, capped_rpm), 1.5 * spilled * wind)


def ice_penalty(ice_kg_m: Floats) -> tuple[Floats, Floats]:
    """Return the lift factor and added drag. The first roughness does the most harm per kilogram."""
    roughness = ice_kg_m**0.6
    severity = roughness / (roughness + 4)
    return 1 - 0.6 * severity, 0.25 * severity


def _rounded_min(a: Floats, b: Floats | float, width: Floats | float) -> Floats:
    """Return the lesser of two values, blended by a parabola where they are within `width`."""
    return np.minimum(a, b) - np.maximum(width - np.abs(a - b), 0) ** 2 / (4 * width)
