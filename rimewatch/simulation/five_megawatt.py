"""A small dynamic model of a 5 MW turbine in full load, with the faults of Pozo, Vidal and Acho (table 1).

The actuators are theirs (equations 1-3), and the sizes and controller are the NREL reference turbine's.
In place of their aeroelastic code it has one rigid element per blade, a twisting shaft and two tower modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

STEP_S = 0.0125
SETTLING_S = 40
MEAN_WIND_MS, TURBULENCE, EDDY_LENGTH_M, SHEAR = 18.2, 0.10, 340.0, 0.2
AIR_KG_M3, ROTOR_AREA_M2, HUB_HEIGHT_M = 1.225, np.pi * 63**2, 90.0
# The element that stands for a blade. Its area gives rated power at about 15° of pitch in 18 m/s.
ELEMENT_RADIUS_M, ELEMENT_AREA_M2, ELEMENT_TWIST = 45.0, 176.0, np.radians(3.1)
LIFT_AT_ZERO, LIFT_SLOPE, MOST_LIFT, DRAG, WAKE_LAG_S = 0.45, 6.3, 1.4, 0.008, 5.0
GEAR_RATIO, ROTOR_INERTIA, GENERATOR_INERTIA = 97, 38.76e6, 534.1
SHAFT_STIFFNESS, SHAFT_DAMPING = 867.6e6, 6.215e6
TOWER_RAD_S, TOWER_MASS_KG, TOWER_DAMPING = 2 * np.pi * np.array([[0.324], [0.312]]), 4e5, 0.01
# The first mode's shape at the tower's foot, middle and top.
TOWER_SHAPE = (0.02, 0.3, 1.0)
RATED_W, EFFICIENCY, RATED_RAD_S, MOST_TORQUE_NM, CONVERTER_RAD_S = 5e6, 0.98, 122.91, 47_403, 50
GAIN_P, GAIN_I, GAIN_HALVED_AT, FILTER_RAD_S, MOST_PITCH_RATE = 0.018827, 0.008069, 0.11, 1.571, np.radians(8)
# Our own choice of noise on power (W), rotor and generator speed (rad/s), torque (N·m), three pitch
# angles (°), and fore-aft and side-to-side acceleration (m/s²) at three heights.
SENSOR_NOISE = np.array([1000, 0.01, 0.05, 90, *[0.2] * 3, *[0.01] * 6])
SENSORS = len(SENSOR_NOISE)


@dataclass(frozen=True)
class Condition:
    """The third blade's actuator and sensor, the generator's speed sensor, and the converter."""

    pitch_rad_s: float = 11.11
    pitch_damping: float = 0.6
    speed_gain: float = 1
    pitch_gain: float = 1
    pitch_bias_deg: float = 0
    torque_offset_nm: float = 0


HEALTHY = Condition()
FAULTS = {
    "1 air in the oil": Condition(pitch_rad_s=5.73, pitch_damping=0.45),
    "2 pump wear": Condition(pitch_rad_s=7.27, pitch_damping=0.75),
    "3 hydraulic leak": Condition(pitch_rad_s=3.42, pitch_damping=0.9),
    "4 speed sensor × 1.2": Condition(speed_gain=1.2),
    "5 pitch sensor stuck at 5°": Condition(pitch_gain=0, pitch_bias_deg=5),
    "6 pitch sensor stuck at 10°": Condition(pitch_gain=0, pitch_bias_deg=10),
    "7 pitch sensor × 1.2": Condition(pitch_gain=1.2),
    "8 torque offset": Condition(torque_offset_nm=2000),
}


def turbulent_wind_ms(rng: np.random.Generator, steps: int, runs: int) -> Floats:
    """Return wind by step, blade and run, with a Kaimal spectrum. The blades share its slow part.

    Like a generated wind file it is periodic, and has exactly the stated mean.
    """
    hertz = np.fft.rfftfreq(steps, STEP_S)[:, None, None]
    size = (1 + 6 * hertz * EDDY_LENGTH_M / MEAN_WIND_MS) ** (-5 / 6) * (hertz > 0)
    size *= TURBULENCE * MEAN_WIND_MS * steps / np.sqrt(2 * np.sum(size**2))
    coherence = np.exp(-3 * hertz * ELEMENT_RADIUS_M / MEAN_WIND_MS)
    phases = np.exp(2j * np.pi * rng.random((len(hertz), 4, runs)))
    spectrum = size * (np.sqrt(coherence) * phases[:, :1] + np.sqrt(1 - coherence) * phases[:, 1:])
    return MEAN_WIND_MS + np.fft.irfft(spectrum, steps, axis=0)


def blade_forces_n(wind_ms: Floats, rotor_rad_s: Floats, pitch: Floats) -> tuple[Floats, Floats]:
    """Return a blade's force in the direction of turning, and its thrust."""
    turning_ms = rotor_rad_s * ELEMENT_RADIUS_M
    attack = np.arctan2(wind_ms, turning_ms) - pitch - ELEMENT_TWIST
    lift = np.minimum(LIFT_AT_ZERO + LIFT_SLOPE * attack, MOST_LIFT)
    force = 0.5 * AIR_KG_M3 * ELEMENT_AREA_M2 * np.hypot(wind_ms, turning_ms)
    return force * (lift * wind_ms - DRAG * turning_ms), force * (lift * turning_ms + DRAG * wind_ms)


def simulate_runs(conditions: Sequence[Condition], steps: int, seed: int) -> Floats:
    """Return the sensors' readings by run, sensor and step. Each run has its own wind."""
    rng, runs = np.random.default_rng(seed), len(conditions)
    given = {name: np.array([getattr(c, name) for c in conditions], float) for name in vars(HEALTHY)}
    natural, damping = np.full((3, runs), HEALTHY.pitch_rad_s), np.full((3, runs), HEALTHY.pitch_damping)
    natural[2], damping[2] = given["pitch_rad_s"], given["pitch_damping"]
    wind_ms = turbulent_wind_ms(rng, steps, runs)

    azimuth = 2 * np.pi * (np.arange(3)[:, None] / 3 + rng.random(runs))
    generator = RATED_RAD_S / given["speed_gain"]
    rotor, filtered, torque = generator / GEAR_RATIO, np.full(runs, RATED_RAD_S), np.full(runs, 41_500.0)
    twist, induced_ms = torque * GEAR_RATIO / SHAFT_STIFFNESS, np.full(runs, 0.7)
    command = integral = np.full(runs, np.radians(15))
    pitch, pitch_rate = np.tile(command, (3, 1)), np.zeros((3, runs))
    sway, sway_ms = np.tile([[0.2], [0.04]], runs), np.zeros((2, runs))
    record = np.empty((steps, 8, runs), np.float32)
    speed_noise = SENSOR_NOISE[2] * rng.standard_normal((steps, runs))
    for step in range(-round(SETTLING_S / STEP_S), steps):
        free_ms = wind_ms[step % steps] * (1 + SHEAR * ELEMENT_RADIUS_M / HUB_HEIGHT_M * np.cos(azimuth))
        driving_n, thrust_n = blade_forces_n(free_ms - induced_ms - sway_ms[0], rotor, pitch)
        thrust_n = thrust_n.sum(axis=0)
        settled_ms = thrust_n / (2 * AIR_KG_M3 * ROTOR_AREA_M2 * (MEAN_WIND_MS - induced_ms))
        induced_ms = induced_ms + (settled_ms - induced_ms) * (STEP_S / WAKE_LAG_S)

        measured = generator * given["speed_gain"] + speed_noise[step % steps]
        filtered = filtered + (measured - filtered) * (FILTER_RAD_S * STEP_S)
        error = (filtered - RATED_RAD_S) / (1 + command / GAIN_HALVED_AT)
        integral = np.maximum(integral + GAIN_I * STEP_S * error, 0)
        change = np.maximum(GAIN_P * error + integral, 0) - command
        command = command + change.clip(-MOST_PITCH_RATE * STEP_S, MOST_PITCH_RATE * STEP_S)
        pitch_rate += (natural * (command - pitch) - 2 * damping * pitch_rate) * natural * STEP_S
        pitch += pitch_rate * STEP_S
        wanted = np.minimum(RATED_W / EFFICIENCY / filtered, MOST_TORQUE_NM) + given["torque_offset_nm"]
        torque = wanted + (torque - wanted) * np.exp(-CONVERTER_RAD_S * STEP_S)

        shaft_nm = SHAFT_STIFFNESS * twist + SHAFT_DAMPING * (rotor - generator / GEAR_RATIO)
        rotor = rotor + (driving_n.sum(axis=0) * ELEMENT_RADIUS_M - shaft_nm) * (STEP_S / ROTOR_INERTIA)
        generator = generator + (shaft_nm / GEAR_RATIO - torque) * (STEP_S / GENERATOR_INERTIA)
        twist = twist + (rotor - generator / GEAR_RATIO) * STEP_S
        azimuth += rotor * STEP_S

        sideways_n = (driving_n * np.cos(azimuth)).sum(axis=0) + 1.5 * shaft_nm / HUB_HEIGHT_M
        shaking = np.array([thrust_n, sideways_n]) / TOWER_MASS_KG
        shaking -= TOWER_RAD_S * (TOWER_RAD_S * sway + 2 * TOWER_DAMPING * sway_ms)
        sway_ms += shaking * STEP_S
        sway += sway_ms * STEP_S
        if step >= 0:
            record[step] = [rotor, generator, torque, *pitch, *shaking]
    return _read(record, given, speed_noise, rng)


def _read(record: Floats, given: dict[str, Floats], speed_noise: Floats, rng: np.random.Generator) -> Floats:
    rotor, generator, torque, *pitch, fore_aft, sideways = record.transpose(1, 0, 2)
    accelerations = [share * shaking for share in TOWER_SHAPE for shaking in (fore_aft, sideways)]
    true = [EFFICIENCY * generator * torque, rotor, generator, torque, *np.degrees(pitch), *accelerations]
    readings = np.array(true, np.float32)
    readings += SENSOR_NOISE[:, None, None] * rng.standard_normal(readings.shape, np.float32)
    readings[2] = generator * given["speed_gain"] + speed_noise
    readings[6] = readings[6] * given["pitch_gain"] + given["pitch_bias_deg"]
    return readings.transpose(2, 0, 1)
