"""Copy the sites and turbines of fleet.toml into the warehouse."""

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.pipeline import lineage
from rimewatch.pipeline.staleness import working_as
from rimewatch.warehouse.frames import polars_schema
from rimewatch.warehouse.manifest import FLEET_WIDE, HIDDEN_NOTE
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.plant import SITES, TURBINES


def record_plant(warehouse: Warehouse, fleet: Fleet) -> list[str]:
    """Commit both tables, and return a notice for each site that has just left fleet.toml."""
    current = [warehouse.site(site.id) for site in fleet.sites]
    for store in current:
        with working_as(lineage.PLANT, store, fleet):
            _write_current(store, fleet)
    gone = set(warehouse.manifest.sites) - {site.id for site in fleet.sites} - {FLEET_WIDE}
    retired = [warehouse.site(site_id) for site_id in sorted(gone)]
    notices = [notice for store in retired if (notice := _retire(store, fleet))]
    warehouse.commit(*current, *retired)
    return notices


def _write_current(store: SiteStore, fleet: Fleet) -> None:
    site = fleet.site(store.site_id).model_dump() | {"site_id": store.site_id, "is_retired": False}
    turbines = [
        t.model_dump() | {"site_id": t.site, "turbine_id": t.id} for t in fleet.turbines_at(site["id"])
    ]
    store.notes.pop(HIDDEN_NOTE, None)
    for table, records in ((SITES, [site]), (TURBINES, turbines)):
        rows = [[record.get(name) for name in table.column_names] for record in records]
        store.replace(table, pl.DataFrame(rows, polars_schema(table), orient="row"))


def _retire(store: SiteStore, fleet: Fleet) -> str | None:
    """Keep a removed site's rows. If it was only renamed, hide them, or each turbine would count twice."""
    sites = store.read(SITES)
    moved = sorted(set(store.read(TURBINES)["turbine_id"]) & {turbine.id for turbine in fleet.turbines})
    if sites["is_retired"].all() and store.notes.get(HIDDEN_NOTE, False) == bool(moved):
        return None
    store.replace(SITES, sites.with_columns(is_retired=True))
    store.notes[HIDDEN_NOTE] = bool(moved)
    notice = f"Site {store.site_id} is no longer in fleet.toml."
    if moved:
        return (
            f"{notice} Its turbine {moved[0]} is now at another site, so the tables leave its rows out. "
            "They are kept, and return if the site does."
        )
    return f"{notice} Its rows stay in the tables, and are no longer updated."
