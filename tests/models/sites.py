"""Small simulated sites, analysed in this process."""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from benchmarks.analysing import analysed, continued, with_settings
from rimewatch.fleet.config import parse_fleet
from rimewatch.simulation.folder import fleet_toml
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.simulation.site import simulate
from rimewatch.warehouse.tables import all_tables

START = date(2024, 9, 1)


def at(day, hour=0):
    return datetime(START.year, START.month, START.day, tzinfo=UTC) + timedelta(days=day, hours=hour)


def quiet(*planted, **options):
    """A mild site at which nothing happens but what is planted."""
    usual = {"days": 36, "turbines": 3, "seed": 6, "mean_temperature_c": 14, "ice_sensor": False}
    calm_life = {"natural_ice": False, "stops_per_turbine_year": 0, "curtailments_per_year": 0}
    return Scenario(start=START, planted=planted, **{**usual, **calm_life, **options})


def frost(day, hours=72, wind_ms=8, temperature_c=-7):
    return Planted("temperature", at(day), hours, temperature_c), Planted("wind", at(day), hours, wind_ms)


def during(start, hours):
    return pl.col("time_utc").is_between(start, start + timedelta(hours=hours), "left")


class Site:
    """The tables of an analysed scenario, as attributes. `edit` may change the SCADA first."""

    def __init__(self, folder, scenario, edit=None, **sections):
        self.simulated = simulate(scenario)
        sections.setdefault("detectors", {"enabled": ("deficit", "sprt")})
        self.fleet = with_settings(parse_fleet(fleet_toml([scenario])), **sections)
        self.input = self.simulated.scada.rename({"timestamp": "time_utc"}, strict=False)
        if "status" in self.input:
            self.input = self.input.with_columns(state="status")
        self.store = analysed(folder, edit(self.input) if edit else self.input, self.fleet)

    def __getattr__(self, name):
        return self.store.read(all_tables()[name])

    def edited(self, analysis=None, **signals):
        """Return the events with these signals changed, and the energy that the change takes away."""
        scada, fleet = self.input.with_columns(**signals), with_settings(self.fleet, analysis=analysis or {})
        lost_kwh = (
            (self.input["power_kw"].sum() - scada["power_kw"].sum()) * self.fleet.sites[0].period_minutes / 60
        )
        return continued(self.store, scada, fleet).read(all_tables()["events"]), lost_kwh

    def only_event(self, **wanted):
        events = self.events.filter(**wanted) if wanted else self.events
        assert events.height == 1, events.select("event_id", "start_utc", "end_utc", "evidence").rows()
        return events.row(0, named=True)

    def true_kwh(self, cause):
        return self.simulated.truth[f"{cause}_loss_kwh"].sum()


def blank(signal, turbine_id, start, end):
    """Return an edit that removes one turbine's readings of a signal."""
    gone = (pl.col("turbine_id") == turbine_id) & pl.col("time_utc").is_between(start, end, "left")
    return lambda scada: scada.with_columns(pl.when(~gone).then(signal).alias(signal))
