"""The shape of a step: what the assets fan out over sites."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.settings.section import Section
from rimewatch.models.sharing import Sharing
from rimewatch.pipeline.kernel_cache import ensure_kernel_cache
from rimewatch.pipeline.lineage import Lineage
from rimewatch.pipeline.staleness import follow_version, working_as
from rimewatch.warehouse.site_store import SiteStore

Progress = Callable[[str], None]


@dataclass(frozen=True)
class SiteStep:
    """Incremental work on one site.

    lineage: its name, version and tables. A change to a table that it reads makes it stale.
    plan: cheap and run in the main process; marks the step stale if its settings or files changed.
    work: run only for a stale site, maybe in a worker. It writes through the store, and may report
        what it is doing. Both must be module-level functions.
    shared_work: the same work, for a step that can share one site's turbines out over several workers.
    """

    lineage: Lineage
    plan: Callable[[SiteStore, Fleet], None]
    work: Callable[[SiteStore, Fleet, Progress], None]
    shared_work: Callable[[SiteStore, Fleet, Progress, Sharing], None] | None = None

    @property
    def name(self) -> str:
        return self.lineage.name

    def is_due(self, store: SiteStore, fleet: Fleet) -> bool:
        """Bring the site's stale mark up to date, and return whether it has one."""
        follow_version(self.lineage, store)
        with store.confined(self.name, self.lineage.reads, self.lineage.writes, self.lineage.only):
            self.plan(store, fleet)
        return store.stale_since(self.name) is not None

    def do(self, store: SiteStore, fleet: Fleet, progress: Progress, sharing: Sharing | None = None) -> None:
        ensure_kernel_cache()
        with working_as(self.lineage, store, fleet):
            if sharing and self.shared_work:
                self.shared_work(store, fleet, progress, sharing)
            else:
                self.work(store, fleet, progress)
        store.mark_fresh(self.name)


def settings_of(sections: Iterable[Section]) -> list[dict[str, Any]]:
    """Return settings for `track_settings`, less those that only value or present the results."""
    presenting = {"price_per_mwh", "currency", "season_start_month", "heated_from"}
    return [each.model_dump(mode="json", exclude=presenting) for each in sections]


def run_inline(step: SiteStep, store: SiteStore, fleet: Fleet, progress: Progress = lambda _: None) -> bool:
    """Bring one site up to date in this process, and return whether there was work to do."""
    if is_due := step.is_due(store, fleet):
        step.do(store, fleet, progress)
    return is_due
