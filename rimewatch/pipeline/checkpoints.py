"""A step's stored state at the start of certain days, from which it can resume."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.stored_files import DamagedFileError

_State = TypeVar("_State")


@dataclass(frozen=True)
class Checkpoints:
    store: SiteStore
    prefix: str

    def write(self, day: date, content: bytes) -> None:
        self.store.write_blob(f"{self.prefix}{day}", content)

    def last(self, not_after: date, decode: Callable[[bytes], _State]) -> tuple[date, _State] | None:
        """Return the latest that can be read. `decode` raises ValueError for state of another schema."""
        for name, day in reversed(self._days()):
            if day <= not_after:
                try:
                    return day, decode(self.store.read_blob(name))
                except (DamagedFileError, ValueError):
                    continue  # An earlier checkpoint leads to the same results, and writes this one again.
        return None

    def drop(self, after: date | None = None) -> None:
        for name, day in self._days():
            if after is None or day > after:
                self.store.drop_blob(name)

    def _days(self) -> list[tuple[str, date]]:
        names = self.store.blob_names(self.prefix)
        return [(name, date.fromisoformat(name.removeprefix(self.prefix))) for name in names]
