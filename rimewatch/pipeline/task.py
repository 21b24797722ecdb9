"""One step for one site, as it is sent to a worker."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.models.sharing import Sharing
from rimewatch.pipeline.step import Progress, SiteStep
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.stored_files import forget_cached_files


@dataclass(frozen=True)
class Failed:
    """Why a site's step failed. It is plain text, because not every exception survives pickling."""

    step: str
    site_id: str
    cause: str
    trace: str = ""

    def __str__(self) -> str:
        return f"Site {self.site_id} failed at {self.step}: {self.cause}"


def attempt(step: str, site_id: str, function: Callable[..., object], *arguments: Any) -> Failed | None:
    """Call a function, and return its failure rather than raise it."""
    try:
        function(*arguments)
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except RimewatchError as error:
        return Failed(step, site_id, str(error))
    except BaseException as error:
        # A panic in Polars is no Exception, and neither is Dagster's request to stop, which must pass.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
        cause = f"{type(error).__name__}: {error}{notes}. The run's log in `rimewatch ui` has the trace."
        return Failed(step, site_id, cause, traceback.format_exc())
    return None


def do_step(
    step: SiteStep,
    store: SiteStore,
    fleet: Fleet,
    progress: Progress = lambda _: None,
    sharing: Sharing | None = None,
) -> SiteStore | Failed:
    """Return the site brought up to date. The given store is left alone, so a task can be repeated."""
    store = store.copy()
    if not store.folder.is_dir():
        cause = f"a worker cannot see {store.folder}. Mount the fleet folder at that path on every worker."
        return Failed(step.name, store.site_id, cause)
    failed = attempt(step.name, store.site_id, step.do, store, fleet, progress, sharing)
    forget_cached_files()
    return failed or store
