"""Ice on a section of a blade, which is taken as a cylinder: Makkonen (2000) and ISO 12494, annex C."""

import numpy as np

from rimewatch.models.conditions.rotor_weather import OVER_ICE, HubAir, cloud_water_g_m3, vapour_pressure_hpa
from rimewatch.models.series import Floats, or_else

# The section that stands for the blade: its thickness, and its place as a share of the radius.
DIAMETER_M, SECTION = 0.1, 0.85
TIP_SPEED_RATIO, MOST_TIP_SPEED_MS = 7, 80
DROPLETS_PER_M3, DROPLET_SHAPE = 1e8, 12
WATER_KG_M3, AIR_J_KG_K, WATER_J_KG_K, AIR_W_M_K = 1000, 1004, 4218, 0.024
FUSION_J_KG, EVAPORATION_J_KG, VAPOUR_TO_AIR = 3.34e5, 2.5e6, 0.622
# The share of the air's speed that heats the surface, and the share of water that wet ice holds unfrozen.
RECOVERY, UNFROZEN = 0.79, 0.3


def section_speed_ms(wind_ms: Floats) -> Floats:
    return np.hypot(wind_ms, SECTION * np.minimum(TIP_SPEED_RATIO * wind_ms, MOST_TIP_SPEED_MS))


def air_properties(temperature_c: Floats, pressure_hpa: Floats) -> tuple[Floats, Floats]:
    """Return the density in kg/m³, and the viscosity in Pa·s by Sutherland's law."""
    kelvin = temperature_c + 273.15
    return 100 * pressure_hpa / (287.05 * kelvin), 1.459e-6 * kelvin**1.5 / (kelvin + 109.1)


def droplet_diameter_m(water_g_m3: Floats) -> Floats:
    """Return the median volume diameter of a gamma distribution (Thompson and others 2008)."""
    moments = (DROPLET_SHAPE + 1) * (DROPLET_SHAPE + 2) * (DROPLET_SHAPE + 3)
    scale_m = np.cbrt(water_g_m3 / 1000 / (np.pi * WATER_KG_M3 / 6 * moments * DROPLETS_PER_M3))
    return (DROPLET_SHAPE + 3.67) * scale_m


def collision_efficiency(
    droplet_m: Floats, speed_ms: Floats, diameter_m: float, density_kg_m3: Floats, viscosity_pa_s: Floats
) -> Floats:
    """Return the share of the droplets in a cylinder's path that hit it (Finstad and others 1988)."""
    # Below an inertia of 1/8 all droplets follow the air around it.
    inertia = np.maximum(WATER_KG_M3 * droplet_m**2 * speed_ms / (9 * viscosity_pa_s * diameter_m), 0.125)
    phi = (density_kg_m3 * droplet_m * speed_ms / viscosity_pa_s) ** 2 / inertia
    a = 1.066 * inertia**-0.00616 * np.exp(-1.103 * inertia**-0.688)
    b = 3.641 * inertia**-0.498 * np.exp(-1.497 * inertia**-0.694)
    c = 0.00637 * np.maximum(phi - 100, 0) ** 0.381
    return np.clip(a - 0.028 - c * (b - 0.0454), 0, 1) * (inertia > 0.125)


def heat_transfer_w_m2_k(speed_ms: Floats, density_kg_m3: Floats, viscosity_pa_s: Floats) -> Floats:
    """A rough cylinder has Nu = 0.032 Re^0.85 (Makkonen 1985)."""
    return 0.032 * (density_kg_m3 * speed_ms * DIAMETER_M / viscosity_pa_s) ** 0.85 * AIR_W_M_K / DIAMETER_M


def freezing_fraction(flux_kg_m2_s: Floats, transfer: Floats, speed_ms: Floats, air: HubAir) -> Floats:
    """Return the share of the water that stays, from the heat balance of a wet surface at 0 °C."""
    cold_k = -air.temperature_c
    drier_hpa = vapour_pressure_hpa(np.zeros(1)) - vapour_pressure_hpa(air.temperature_c)
    evaporation_k = VAPOUR_TO_AIR * EVAPORATION_J_KG * drier_hpa / (AIR_J_KG_K * air.pressure_hpa)
    friction_k = RECOVERY * speed_ms**2 / (2 * AIR_J_KG_K)
    removed_w_m2 = transfer * (cold_k + evaporation_k - friction_k) + flux_kg_m2_s * WATER_J_KG_K * cold_k
    return np.clip(removed_w_m2 / np.maximum(flux_kg_m2_s * (1 - UNFROZEN) * FUSION_J_KG, 1e-9), 0, 1)


def ice_rates_kg_m_h(air: HubAir, radius_m: float) -> tuple[Floats, Floats]:
    """Return how fast ice grows, dM/dt = α1 α2 α3 w v D with α2 = 1, and how fast it melts or sublimates."""
    speed_ms, water_g_m3 = section_speed_ms(air.wind_ms), cloud_water_g_m3(air, SECTION * radius_m)
    properties = air_properties(air.temperature_c, air.pressure_hpa)
    hitting = collision_efficiency(droplet_diameter_m(water_g_m3), speed_ms, DIAMETER_M, *properties)
    flux, transfer = hitting * water_g_m3 / 1000 * speed_ms, heat_transfer_w_m2_k(speed_ms, *properties)
    growth = freezing_fraction(flux, transfer, speed_ms, air) * flux * DIAMETER_M

    melting = np.maximum(air.temperature_c, 0) / FUSION_J_KG
    drier_hpa = vapour_pressure_hpa(np.minimum(air.temperature_c, 0), OVER_ICE) - vapour_pressure_hpa(
        air.dew_point_c
    )
    sublimation = VAPOUR_TO_AIR * or_else(np.maximum(drier_hpa, 0), 0) / (AIR_J_KG_K * air.pressure_hpa)
    return 3600 * growth, 3600 * transfer * np.pi * DIAMETER_M * (melting + sublimation * (water_g_m3 == 0))
