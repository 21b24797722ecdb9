"""The step that keeps a site's turbine and event pages up to date."""

from rimewatch.fleet.config import Fleet
from rimewatch.pipeline import lineage
from rimewatch.pipeline.optional import do_optional, retry_optional
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.reports.figures.site_data import SiteData
from rimewatch.reports.pages.rendering import ReportsFolder, fingerprint
from rimewatch.reports.pages.site_pages import lacks_turbine_pages, update_site_pages
from rimewatch.warehouse.site_store import BEGINNING, SiteStore

NAME = lineage.PAGES.name


def _plan(store: SiteStore, fleet: Fleet) -> None:
    data = SiteData(store, fleet)
    store.track_settings(NAME, fingerprint(data.site, data.turbines, data.methods))
    retry_optional(store, NAME)
    if lacks_turbine_pages(data, ReportsFolder(store.folder.parent)):
        store.mark_stale(NAME)


def _work(store: SiteStore, fleet: Fleet, progress: Progress) -> None:
    progress("writing pages")
    since = store.stale_since(NAME) or BEGINNING
    data, reports = SiteData(store, fleet), ReportsFolder(store.folder.parent)
    do_optional(store, NAME, lambda: update_site_pages(data, reports, since))


PAGES = SiteStep(lineage.PAGES, _plan, _work)
