"""Write simulated sites as a fleet folder: fleet.toml, daily exports and truth.csv."""

import json
import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import CONFIG_NAME, parse_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.simulation import machine
from rimewatch.simulation.forecasts import make_forecasts
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.site import simulate
from rimewatch.simulation.weather import layout_m

TRUTH_NAME = "truth.csv"
_TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_METRES_PER_DEGREE = 111_195


def write_fleet(
    folder: Path, scenarios: Sequence[Scenario], start: date | None = None, end: date | None = None
) -> None:
    """Write the exports of the local days from `start` to before `end`; by default, of all days.

    A day's files are the same whichever range is written. truth.csv always covers all days.
    A fleet.toml from an earlier call is kept, with any edits.
    """
    settings = fleet_toml(scenarios)
    parse_fleet(settings)
    path = folder / CONFIG_NAME
    try:
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            path.write_text(settings, encoding="utf-8")
        elif settings.partition("\n")[0].encode() not in path.read_bytes().splitlines():
            raise RimewatchError(
                f"{path} belongs to another fleet, and synthetic data must not mix with it. "
                "Choose an empty folder."
            )
        episodes = [_write_site(folder, scenario, start, end) for scenario in scenarios]
        truth = pl.concat(episodes).sort("start_utc", maintain_order=True)
        truth.write_csv(folder / TRUTH_NAME, datetime_format=_TIME_FORMAT)
    except OSError as error:
        raise RimewatchError(
            f"{folder} cannot be written: {error.strerror or error}. Check permissions and disk space."
        ) from None


def fleet_toml(scenarios: Sequence[Scenario]) -> str:
    """Return the settings that describe these sites and their exports."""
    sites = ", ".join(f"{s.site_id} ({s.turbines} turbines, seed {s.seed})" for s in scenarios)
    tables = [f"# A synthetic fleet from the rimewatch simulator: {sites}.\n"]
    for scenario in scenarios:
        site = scenario.site_id
        shared = ("timezone", "elevation_m", "period_minutes", "price_per_mwh")
        tables.append(_table("site", id=site, **{key: getattr(scenario, key) for key in shared}))
        metres_per_degree_east = _METRES_PER_DEGREE * math.cos(math.radians(scenario.latitude))
        for name, east_m, north_m in zip(scenario.turbine_ids, *layout_m(scenario.turbines), strict=True):
            turbine = _table(
                "turbine",
                id=name,
                site=site,
                rated_power_kw=machine.RATED_POWER_KW,
                hub_height_m=machine.HUB_HEIGHT_M,
                rotor_diameter_m=machine.ROTOR_DIAMETER_M,
                latitude=round(scenario.latitude + north_m / _METRES_PER_DEGREE, 5),
                longitude=round(scenario.longitude + east_m / metres_per_degree_east, 5),
            )
            tables.append(turbine)
        for kind in ("scada", *["ice_sensor"] * scenario.ice_sensor, *["weather"] * scenario.forecasts):
            tables.append(_table("source", kind=kind, site=site, files=f"inbox/{kind}/{site}/*.csv"))
    return "\n".join(tables)


def _table(name: str, **keys: object) -> str:
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
    return f"[[{name}]]\n" + "".join(lines)


def _write_site(folder: Path, scenario: Scenario, start: date | None, end: date | None) -> pl.DataFrame:
    """Write one site's exports and return its episodes."""
    site = simulate(scenario)
    forecasts = make_forecasts(scenario) if scenario.forecasts else None
    wanted = pl.col("day").is_between(start or scenario.start, end or scenario.end, closed="left")
    for kind, frame in (("scada", site.scada), ("ice_sensor", site.ice_sensor), ("weather", forecasts)):
        if frame is None:
            continue
        inbox = folder / "inbox" / kind / scenario.site_id
        inbox.mkdir(parents=True, exist_ok=True)
        # A forecast arrives with the data of the day that has just ended.
        time = pl.col("issued_utc") - pl.duration(hours=1) if kind == "weather" else pl.col("time_utc")
        day = time.dt.convert_time_zone(scenario.timezone).dt.date().alias("day")
        rows = frame.with_columns(day, pl.col(pl.Boolean).cast(pl.Int8)).filter(wanted)
        days = rows.rename({"time_utc": "timestamp"}, strict=False).partition_by(
            "day", as_dict=True, include_key=False
        )
        for (name,), export in days.items():
            export.write_csv(inbox / f"{name}.csv", datetime_format=_TIME_FORMAT)
    return site.episodes
