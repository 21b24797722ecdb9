"""The warehouse of a fleet folder, as its one writer sees it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rimewatch.warehouse.locks import locked
from rimewatch.warehouse.manifest import HIDDEN_NOTE, Manifest, SiteRecord, read_manifest, write_manifest
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore

LOCK_NAME = "writer.lock"


class Warehouse:
    """A snapshot of the manifest. Anyone may read through one; commit only inside `writing`."""

    def __init__(self, fleet_folder: Path) -> None:
        self.fleet_folder = fleet_folder.resolve()
        self.folder = self.fleet_folder / "warehouse"
        self.manifest: Manifest = read_manifest(self.folder)

    def site(self, site_id: str) -> SiteStore:
        """Return a site's store. Changes to it stay private until they are committed."""
        record = self.manifest.sites.get(site_id, SiteRecord())
        return SiteStore(self.folder, site_id, record.copy())

    def commit(self, *stores: SiteStore) -> None:
        """Make these stores' changes durable, all or none. Readers see them once they are published."""
        changed = {
            s.site_id: s.record.copy() for s in stores if s.record != self.manifest.sites.get(s.site_id)
        }
        if changed:
            manifest = Manifest(sites={**self.manifest.sites, **changed})
            write_manifest(self.folder, manifest)
            self.manifest = manifest

    def row_count(self, table: Table) -> int:
        return sum(store.row_count(table) for store in self._shown())

    def checksums(self, table: Table) -> dict[str, dict[str, str]]:
        """Return the checksums of a table's files, by site and month."""
        return {store.site_id: sums for store in self._shown() if (sums := store.checksums(table))}

    def _shown(self) -> list[SiteStore]:
        stores = (SiteStore(self.folder, *entry) for entry in self.manifest.sites.items())
        return [store for store in stores if not store.notes.get(HIDDEN_NOTE)]


@contextmanager
def writing(
    fleet_folder: Path, on_wait: Callable[[], None] = lambda: None, max_wait: timedelta = timedelta(hours=1)
) -> Iterator[Warehouse]:
    """Hold the writer's lock."""
    folder = fleet_folder / "warehouse"
    folder.mkdir(exist_ok=True)
    with locked(folder / LOCK_NAME, max_wait, on_wait):
        yield Warehouse(fleet_folder)
