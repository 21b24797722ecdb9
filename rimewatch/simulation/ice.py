"""Ice on the blades, on the anemometer and on an ice probe.

Growth is proportional to cloud water and impact speed, the form of ISO 12494. The rates are chosen to
give episodes of hours to days; they are not fitted to measurements.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Floats, Mask, Timeline
from rimewatch.simulation.weather import Weather

HEATING_POWER_KW = 60.0
_TRACE_KG_M = 0.05
_HEATING_STARTS_KG_M = 0.8
_PROBE_CLEAN, _PROBE_ALARM = 100.0, 60.0


@dataclass(frozen=True)
class BladeIce:
    """The ice that the weather made, and what the turbine did about it."""

    mass_kg_m: Floats
    stopped: Mask
    heating: Mask


def freezing_water_g_m3(weather: Weather) -> Floats:
    """Return the cloud water that sticks: none above 0 °C, and little in deep cold, where cloud is ice."""
    return weather.cloud_water_g_m3 * np.interp(weather.temperature_c, [-20, -10, -1, 0], [0, 1, 1, 0])


def grow_blade_ice(scenario: Scenario, line: Timeline, weather: Weather, parked: Mask) -> BladeIce:
    """Step ice through growth, erosion, melting and shedding. `parked` marks stops for other reasons."""
    ice = BladeIce(np.zeros(line.shape), np.zeros(line.shape, bool), np.zeros(line.shape, bool))
    water = freezing_water_g_m3(weather)[:, 0]
    if not water.any():
        return ice
    warmth_c = np.maximum(weather.temperature_c[:, 0], 0)
    catch = np.exp(0.3 * line.wander("catch", 24)) * 0.065 * line.step_h
    stop_kg_m = 8 * np.exp(0.45 * line.wander("imbalance", 100))
    luck = line.stream("shedding").random(line.shape)
    mass = np.zeros(scenario.turbines)
    stopped, heating = np.zeros((2, scenario.turbines), bool)
    has_heating = np.isin(np.arange(scenario.turbines), scenario.heated or range(scenario.turbines))
    first_heated = ((scenario.heated_from or scenario.start) - scenario.start) / line.period
    for step in range(line.steps):
        if not water[step] and not mass.any():
            continue
        wind = weather.wind_ms[step]
        turning = ~(stopped | parked[step]) & (wind > 3)
        impact_ms = np.where(turning, np.clip(6.5 * wind, 30, 60), wind)
        mass = mass + catch[step] * water[step] * impact_ms
        melt_kg_m_h = 0.5 * warmth_c[step] + scenario.heating_melts_kg_m_h * heating
        if not water[step]:
            melt_kg_m_h = melt_kg_m_h + 0.0012 * impact_ms + 0.02 * mass
            # Flexing and thaw throw off slabs: at least half of the ice, and often all of it.
            chance = (0.035 + 0.06 * turning + 0.5 * warmth_c[step]) * line.step_h
            mass = mass * np.where(luck[step] < chance, np.maximum(luck[step] / chance - 0.5, 0), 1)
        mass = mass - melt_kg_m_h * line.step_h
        mass[mass < (0 if water[step] else _TRACE_KG_M)] = 0
        stopped = mass > stop_kg_m[step] * np.where(stopped, 0.4, 1)
        if scenario.blade_heating and step >= first_heated:
            heating = (mass > np.where(heating, 0, _HEATING_STARTS_KG_M)) & ~parked[step] & has_heating
        ice.mass_kg_m[step], ice.stopped[step], ice.heating[step] = mass, stopped, heating
    return ice


def anemometer_slowing(line: Timeline, blade_kg_m: Floats) -> Floats:
    """Return the share of the reading lost to ice. The anemometer's heater fails in one episode of four."""
    iced = blade_kg_m > 0
    episode = np.cumsum(np.diff(iced, axis=0, prepend=False) & iced, axis=0, dtype=np.int64)
    draws = line.stream("anemometer ice").random((episode.max() + 1, line.shape[1]))
    worst = np.where(draws < 0.25, 0.1 + 1.2 * draws, 0)
    return np.take_along_axis(worst, episode, axis=0) * blade_kg_m / (blade_kg_m + 1.5)


def read_probe(line: Timeline, weather: Weather, planted_ice: Mask) -> tuple[Floats, Mask]:
    """Return a probe's signal and alarm. The signal falls with ice until the probe heats itself clean.

    It senses icing weather, not the blades: it alarms late, and falls silent while they are still iced.
    """
    water = np.maximum(freezing_water_g_m3(weather), 0.15 * planted_ice)
    fall = 22 * line.step_h * water * weather.wind_ms * np.exp(0.25 * line.per_turbine("probe"))
    recovery = line.step_h * (3 + 30 * np.maximum(weather.temperature_c[:, 0], 0))
    signal, alarm = np.full(line.shape, _PROBE_CLEAN), np.zeros(line.shape, bool)
    level, since_alarm = signal[0].copy(), np.full(line.shape[1], np.inf)
    heat_steps, hold_steps = round(1 / 6 / line.step_h), round(1 / line.step_h)
    busy = False
    for step, icing in enumerate(fall.any(axis=1).tolist()):
        if not (icing or busy):
            continue
        since_alarm += 1
        level = np.minimum(np.where(fall[step] > 0, level - fall[step], level + recovery[step]), _PROBE_CLEAN)
        level[since_alarm <= heat_steps] = _PROBE_CLEAN
        since_alarm[level < _PROBE_ALARM] = 0
        signal[step], alarm[step] = level, since_alarm < hold_steps
        busy = bool(alarm[step].any() or level.min() < _PROBE_CLEAN)
    return np.maximum(signal + 0.6 * line.white("probe noise"), 0), alarm
