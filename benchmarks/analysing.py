"""Validate and analyse frames of SCADA in this process, with no files to read and no Dagster."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.models.calendar import Window
from rimewatch.models.cycle import analyse_cycle
from rimewatch.models.state import TurbineState, first_states
from rimewatch.pipeline.analyse import ANALYSE
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.measurements import SCADA


def analysed(folder: Path, scada: pl.DataFrame, fleet: Fleet) -> SiteStore:
    """Return the store of the fleet's first site, with the results for these rows."""
    return continued(Warehouse(folder).site(fleet.sites[0].id), scada, fleet)


def continued(store: SiteStore, scada: pl.DataFrame, fleet: Fleet) -> SiteStore:
    """Return a copy of a store in which these rows replace all from their first time on."""
    store = SiteStore(store.folder, store.site_id, store.record.copy())
    start = scada["time_utc"].min()
    store.replace(SCADA, scada, start)
    store.mark_stale(VALIDATE.name, start)
    for step in (VALIDATE, ANALYSE):
        run_inline(step, store, fleet)
    return store


def with_settings(fleet: Fleet, **sections: dict) -> Fleet:
    changed = {name: getattr(fleet, name).model_copy(update=keys) for name, keys in sections.items()}
    return fleet.model_copy(update=changed)


def cycles_of(
    observations: pl.DataFrame, fleet: Fleet
) -> Iterator[tuple[list[TurbineState], pl.DataFrame, Window, Window]]:
    """Yield each whole cycle's states, observations and window, and the window after it."""
    site, times = fleet.sites[0], observations["time_utc"]
    window = Window.first_of(site, fleet.analysis.cycle_days, times.min().date(), times.max() + site.period)
    states = first_states(fleet.turbines_at(site.id), window)
    while window.is_followed:
        rows = observations.filter(
            times.is_between(window.time(window.first), window.time(window.end), "left")
        )
        following, later = analyse_cycle(states, rows, window, fleet).following
        yield states, rows, window, following
        window, states = following, later
