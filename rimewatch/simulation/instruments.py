"""What the turbines' instruments report of the true state."""

from collections.abc import Callable

import numpy as np
import polars as pl

from rimewatch.simulation import machine
from rimewatch.simulation.ice import HEATING_POWER_KW, read_probe
from rimewatch.simulation.plant import Plant
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Floats, Mask, Timeline


def as_column(line: Timeline, values: Floats | Mask) -> pl.Series:
    """Flatten an array over time and turbine into rows in that order."""
    return pl.Series(np.broadcast_to(values, line.shape).ravel())


def first_that_holds(line: Timeline, masks: dict[str, Mask], otherwise: str | None) -> pl.Series:
    """Name, for each row, the first mask that is true."""
    chosen = np.select(list(masks.values()), range(len(masks)), len(masks))
    return pl.Series([*masks, otherwise], dtype=pl.String).gather(as_column(line, chosen))


def read_scada(scenario: Scenario, line: Timeline, plant: Plant) -> dict[str, pl.Series]:
    """Return the scenario's SCADA signals, rounded as an export would be."""
    weather, faults = plant.weather, plant.faults
    generating = plant.power_kw > 0

    def jitter(name: str, deviation: float) -> Floats:
        return scenario.noise * deviation * line.white(name)

    gain = (1 + 0.012 * line.per_turbine("anemometer")) * (1 - faults.size("anemometer_drift"))
    wind = weather.wind_ms * gain * (1 - plant.anemometer_slowing)
    # A mean over fewer minutes says less about the wind over the rotor.
    wind = np.maximum(wind + jitter("wind", 0.105 * (10 / scenario.period_minutes) ** 0.3), 0)
    idle_rpm = np.where(plant.halted, 0.03, 0.6) * weather.wind_ms.clip(max=8)
    rpm = np.where(generating, plant.operation.rotor_speed_rpm + jitter("rotor", 0.04), idle_rpm)
    running_deg = plant.operation.pitch_deg + jitter("pitch", 0.05)
    pitch = np.select([plant.halted, generating], [88.0, running_deg], 45.0)
    generator_rad_s = np.maximum(rpm, 1) * machine.GEAR_RATIO * np.pi / 30
    direction = weather.direction_deg + 2 * line.per_turbine("north mark") + jitter("vane", 2)
    # A misaligned vane reads zero when the nacelle is off the wind, so only the heading shows it.
    heading = direction - plant.yaw_error_deg - faults.size("yaw_misalignment")
    warm_c = 1.2 + 0.35 * line.per_turbine("thermometer") + 0.8 / (1 + weather.wind_ms / 2)
    offset = faults.size("pitch_offset")

    readings: dict[str, tuple[int, Callable[[], Floats]]] = {
        "power_kw": (1, lambda: plant.power_kw + jitter("power", 1) * (0.5 + 0.002 * plant.power_kw)),
        "wind_speed_ms": (2, lambda: wind),
        "temperature_c": (2, lambda: weather.temperature_c + warm_c + jitter("temperature", 0.08)),
        "wind_direction_deg": (1, lambda: (heading + plant.yaw_error_deg).round(1) % 360),
        "nacelle_direction_deg": (1, lambda: heading.round(1) % 360),
        "yaw_error_deg": (1, lambda: plant.yaw_error_deg),
        "pitch_deg": (2, lambda: pitch + offset / 3),
        "rotor_speed_rpm": (2, lambda: rpm),
        "torque_nm": (
            0,
            lambda: generating * plant.power_kw * (1040 + jitter("torque", 4)) / generator_rad_s,
        ),
        "wind_speed_std_ms": (2, lambda: wind * weather.turbulence * np.exp(jitter("deviation", 0.06))),
        "power_setpoint_kw": (0, lambda: machine.RATED_POWER_KW * faults.size("curtailment", 1)),
        "generator_speed_rpm": (1, lambda: rpm * machine.GEAR_RATIO),
        "pressure_hpa": (1, lambda: weather.pressure_hpa + jitter("barometer", 0.1)),
        "grid_frequency_hz": (3, lambda: 50 + 0.02 * line.wander("grid", 0.2, shared=True)),
        "pitch_a_deg": (2, lambda: pitch + offset + jitter("blade a", 0.03)),
        "pitch_b_deg": (2, lambda: pitch + jitter("blade b", 0.03)),
        "pitch_c_deg": (2, lambda: pitch + jitter("blade c", 0.03)),
    }
    # The controller knows of ice only once it stops for it.
    states = {
        "fault": faults.active("stop"),
        "icing": plant.ice_stop,
        "heating": plant.heating,
        "curtailment": faults.active("curtailment"),
    }

    def read(name: str) -> pl.Series:
        if name == "status":
            return first_that_holds(line, states, "running")
        digits, values = readings[name]
        return as_column(line, values().round(digits))

    return {name: read(name) for name in scenario.signals}


def read_ice_sensor(line: Timeline, plant: Plant) -> dict[str, pl.Series]:
    """Return each nacelle's ice probe, and the blade heating, which is metered apart from `power_kw`."""
    signal, alarm = read_probe(line, plant.weather, plant.faults.active("ice"))
    return {
        "ice_signal": as_column(line, signal.round(1)),
        "ice_alarm": as_column(line, alarm),
        "heating_on": as_column(line, plant.heating),
        "heating_power_kw": as_column(line, np.where(plant.heating, HEATING_POWER_KW, 0.0)),
    }
