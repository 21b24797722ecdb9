"""The step that keeps the owner's tables up to date: availability, the ice class and blade heating."""

from rimewatch.fleet.config import Fleet
from rimewatch.pipeline import lineage
from rimewatch.pipeline.optional import do_optional, retry_optional
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.reports.figures.site_data import SiteData
from rimewatch.warehouse.site_store import BEGINNING, SiteStore

NAME = lineage.OWNER.name


def _plan(store: SiteStore, fleet: Fleet) -> None:
    data, maps = SiteData(store, fleet), [source.categories for source in fleet.sources_at(store.site_id)]
    store.track_settings(
        NAME, [data.site, data.turbines, data.season_start_month, maps, fleet.availability, fleet.heating]
    )
    retry_optional(store, NAME)


def _work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    from rimewatch.pipeline.availability import update_availability
    from rimewatch.pipeline.years import update_years

    def update() -> None:
        progress("working out availability")
        with store.holding_last_months():
            update_availability(store, fleet, since)
        update_years(store, fleet, since)

    since = store.stale_since(NAME) or BEGINNING
    do_optional(store, NAME, update)


OWNER = SiteStep(lineage.OWNER, _plan, _work)
