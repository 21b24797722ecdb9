"""A page that cannot be drawn says so, and costs no other page."""

from collections.abc import Iterator
from contextlib import contextmanager

from rimewatch.fleet.faults import contained
from rimewatch.reports.pages.rendering import ReportsFolder

# Stands where a page's fingerprint does, so that it never passes as current.
BROKEN = "broken"


@contextmanager
def drawing(reports: ReportsFolder, path: str, subject: str, faults: dict[str, str]) -> Iterator[None]:
    """If the block fails, add that to `faults` and put a notice in place of the page's old figures."""
    part = f"the page of {subject}"
    with contained(faults, part):
        yield
    if part in faults:
        reports.write_page(path, "broken.html", BROKEN, subject=subject, note=faults[part])
