"""The step that makes an outlook from each weather forecast, and keeps the score."""

from rimewatch.fleet.config import Fleet
from rimewatch.pipeline import lineage
from rimewatch.pipeline.optional import do_optional, retry_optional
from rimewatch.pipeline.step import Progress, SiteStep, settings_of
from rimewatch.warehouse.site_store import BEGINNING, SiteStore
from rimewatch.warehouse.tables.measurements import WEATHER
from rimewatch.warehouse.tables.outlook import OUTLOOK

NAME = lineage.FORESEE.name


def _plan(store: SiteStore, fleet: Fleet) -> None:
    store.track_settings(NAME, settings_of((fleet.site(store.site_id), *fleet.turbines_at(store.site_id))))
    retry_optional(store, NAME)
    # With no weather there is nothing to do, and the first weather makes it stale again.
    if not store.months(WEATHER) and not store.months(OUTLOOK):
        store.mark_fresh(NAME)


def _work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    from rimewatch.pipeline.foreseeing import update_outlooks

    progress("working out the outlook")
    do_optional(store, NAME, lambda: update_outlooks(store, fleet, store.stale_since(NAME) or BEGINNING))


FORESEE = SiteStep(lineage.FORESEE, _plan, _work)
