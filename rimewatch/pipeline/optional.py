"""Steps that the ledger and the summary can do without."""

from collections.abc import Callable
from datetime import datetime

from rimewatch.fleet.faults import contained
from rimewatch.reports.figures.broken_parts import STEP_FAULTS
from rimewatch.warehouse.site_store import BEGINNING, SiteStore


def do_optional(store: SiteStore, step: str, work: Callable[[], dict[str, str] | None]) -> None:
    """Do a step's work, which may return the faults of its parts. If it breaks, the site stays as it was."""
    before, faults = store.record.copy(), dict[str, str]()
    with contained(faults, step):
        parts = work()
    if faults:
        store.record = before
    else:
        faults = parts or {}
    known = store.notes.pop(STEP_FAULTS, {})
    known.pop(step, None)
    if faults:
        known[step] = {"since": (store.stale_since(step) or BEGINNING).isoformat(), "parts": faults}
    if known:
        store.notes[STEP_FAULTS] = known


def retry_optional(store: SiteStore, step: str) -> None:
    """Make a step that had a fault take up the same work again."""
    if fault := store.notes.get(STEP_FAULTS, {}).get(step):
        store.mark_stale(step, datetime.fromisoformat(fault["since"]))
