"""The shape of a step: what the assets fan out over sites."""

from collections.abc import Callable
from dataclasses import dataclass

from rimewatch.fleet.config import Fleet
from rimewatch.warehouse.site_store import SiteStore

Progress = Callable[[str], None]


@dataclass(frozen=True)
class SiteStep:
    """Incremental work on one site.

    name: the key of its stale mark. The step before it sets the mark, and the runner clears it.
    plan: cheap and run in the main process; marks the step stale if its settings or inputs changed.
    work: run only for a stale site, maybe in a worker. It writes through the store, marks later steps
        stale, and may report what it is doing. Both must be module-level functions.
    """

    name: str
    plan: Callable[[SiteStore, Fleet], None]
    work: Callable[[SiteStore, Fleet, Progress], None]


def run_inline(step: SiteStep, store: SiteStore, fleet: Fleet, progress: Progress = lambda _: None) -> bool:
    """Bring one site up to date in this process, and return whether there was work to do."""
    step.plan(store, fleet)
    if store.stale_since(step.name) is None:
        return False
    step.work(store, fleet, progress)
    store.mark_fresh(step.name)
    return True
