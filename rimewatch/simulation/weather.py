"""Wind, temperature and cloud over a site, and the wakes between its turbines."""

import math
from dataclasses import dataclass

import numpy as np

from rimewatch.simulation.machine import HUB_HEIGHT_M, ROTOR_DIAMETER_M
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Floats, Timeline

# The rotor is in cloud from this moisture, in deviations, and each further one adds this much water.
CLOUD_FROM, CLOUD_G_M3 = 1.35, 0.35


@dataclass(frozen=True)
class Weather:
    """True conditions at hub height. Wind and turbulence are per turbine, and the rest is per site."""

    wind_ms: Floats
    turbulence: Floats
    direction_deg: Floats
    temperature_c: Floats
    pressure_hpa: Floats
    cloud_water_g_m3: Floats

    @property
    def density_kg_m3(self) -> Floats:
        return 100 * self.pressure_hpa / (287.05 * (self.temperature_c + 273.15))


def layout_m(turbines: int) -> tuple[Floats, Floats]:
    """Return metres east and north on a skewed grid, five diameters by seven."""
    row, column = np.divmod(np.arange(turbines), math.ceil(math.sqrt(turbines)))
    return ROTOR_DIAMETER_M * (5.0 * column + 1.5 * row), ROTOR_DIAMETER_M * (7.0 * row + 0.8 * column)


def moisture_of(line: Timeline) -> Floats:
    return line.wander("moisture", 16, shared=True, smooth_h=2)


def make_weather(scenario: Scenario, line: Timeline) -> Weather:
    # Two Gaussian components about a south-westerly mean give nearly Rayleigh speeds; their mean is 1.44.
    east, north = (0.55 + line.wander(name, 30, shared=True, smooth_h=2) for name in ("east", "north"))
    direction = np.degrees(np.arctan2(-east, -north)) + 4 * line.wander("meander", 0.7, shared=True)
    level_ms = np.hypot(east, north) / 1.44 * scenario.mean_wind_ms * (1 + 0.1 * line.winter)
    free_ms = _prescribe(scenario, line, "wind", level_ms) * (
        1 + 0.07 * line.wander("gusts", 0.6, shared=True)
    )

    temperature = (
        scenario.mean_temperature_c
        - 11 * line.winter
        + (3.8 + 1.2 * line.winter) * line.wander("air mass", 70, shared=True, smooth_h=6)
        + (1.6 - 1.2 * line.winter) * line.afternoon
    )
    temperature = _prescribe(scenario, line, "temperature", temperature)
    temperature += 0.25 * line.wander("eddies", 1, shared=True)

    cloud = np.clip(CLOUD_G_M3 * (moisture_of(line) - CLOUD_FROM), 0, 0.4) * scenario.natural_ice
    height_m = scenario.elevation_m + HUB_HEIGHT_M
    sea_level_hpa = 1011 + 10 * line.wander("pressure", 80, shared=True, smooth_h=10)

    deficit = _wake_deficits(scenario.turbines)[np.rint(direction[:, 0]).astype(int) % 360]
    deficit *= np.minimum(1, (10 / np.maximum(free_ms, 1)) ** 2.5)  # thrust falls once the blades pitch
    terrain = 1 + 0.025 * line.per_turbine("terrain")
    wind = free_ms * terrain * (1 - deficit) * (1 + 0.04 * line.wander("local gusts", 0.25))
    ambient = (0.085 + 0.2 / np.maximum(free_ms, 2)) * (1 - 0.12 * line.winter + 0.1 * line.afternoon)
    turbulence = np.hypot(ambient, 0.5 * deficit) * np.exp(0.15 * line.wander("turbulence", 0.5))
    return Weather(
        wind_ms=wind,
        # A shorter interval holds less of the spectrum.
        turbulence=turbulence * (scenario.period_minutes / 10) ** 0.2,
        direction_deg=direction % 360,
        temperature_c=temperature,
        pressure_hpa=sea_level_hpa * np.exp(-9.81 * height_m / (287.05 * (temperature + 274.5))),
        cloud_water_g_m3=_prescribe(scenario, line, "cloud", cloud, ramp_h=1e-6),
    )


def _prescribe(scenario: Scenario, line: Timeline, kind: str, natural: Floats, ramp_h: float = 3) -> Floats:
    """Blend the planted levels of one kind into a natural series."""
    spans = [(p, line.hours - line.hours_to(p.start_utc)) for p in scenario.planted if p.kind == kind]
    for planted, since_h in spans:
        weight = np.clip(1 + np.minimum(since_h, planted.hours - line.step_h - since_h) / ramp_h, 0, 1)
        natural = natural + weight * (planted.size - natural)
    # The ramp of one span must not reach into the span beside it.
    for planted, _ in spans:
        natural[line.rows(planted.start_utc, planted.hours)] = planted.size
    return natural


def _wake_deficits(turbines: int) -> Floats:
    """Return the share of wind lost, by whole degree and turbine: Gaussian wakes, summed in squares."""
    east, north = (axis / ROTOR_DIAMETER_M for axis in layout_m(turbines))
    to_east, to_north = east - east[:, None], north - north[:, None]
    deficits = np.empty((360, turbines))
    for degree, angle in enumerate(np.radians(np.arange(360))):
        upwind = to_east * np.sin(angle) + to_north * np.cos(angle)
        across = to_east * np.cos(angle) - to_north * np.sin(angle)
        width = 0.4 + 0.045 * np.abs(upwind)
        single = (
            (upwind > 0) * (1 - np.sqrt(1 - 0.75 / (8 * width**2))) * np.exp(-0.5 * (across / width) ** 2)
        )
        deficits[degree] = np.sqrt((single**2).sum(axis=1))
    return deficits
