"""The demo fleet: two small synthetic sites, from late summer into winter."""

from datetime import UTC, date, datetime
from pathlib import Path

from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Planted, Scenario

_START, _DAYS = date(2024, 8, 15), 155

# A fell with status codes, set-points, ice sensors and forecasts. Freezing cloud covers it on the last day.
_FELL = Scenario(
    site_id="fell",
    turbines=4,
    start=_START,
    days=_DAYS,
    timezone="Europe/Helsinki",
    elevation_m=420,
    price_per_mwh=62,
    with_signals=("status", "power_setpoint_kw"),
    forecasts=True,
    planted=(
        Planted("wind", datetime(2024, 10, 9, 6, tzinfo=UTC), 12, 11),
        Planted("curtailment", datetime(2024, 10, 9, 8, tzinfo=UTC), 8, 0.4),
        Planted("wind", datetime(2025, 1, 15, 20, tzinfo=UTC), 30, 8.5),
        Planted("temperature", datetime(2025, 1, 15, 20, tzinfo=UTC), 30, -5),
        Planted("cloud", datetime(2025, 1, 16, 7, tzinfo=UTC), 20, 0.1),
    ),
)

# A milder coast with bare SCADA, where one turbine slowly loses power and another trips.
_COAST = Scenario(
    site_id="coast",
    turbines=3,
    start=_START,
    days=_DAYS,
    timezone="Europe/Stockholm",
    elevation_m=40,
    latitude=63.5,
    longitude=19.0,
    price_per_mwh=48,
    mean_temperature_c=5,
    ice_sensor=False,
    planted=(
        Planted("drift", datetime(2024, 10, 15, tzinfo=UTC), 95 * 24, 0.12, turbines=(1,)),
        Planted("stop", datetime(2025, 1, 14, 9, tzinfo=UTC), 20, turbines=(2,)),
    ),
)

DEMO_SCENARIOS = (_FELL, _COAST)


def write_demo_fleet(folder: Path) -> None:
    """Write the demo's fleet.toml, exports and truth.csv."""
    write_fleet(folder, DEMO_SCENARIOS)
