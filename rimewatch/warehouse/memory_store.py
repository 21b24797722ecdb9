"""A site's store that touches no disk, for analysing frames."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from rimewatch.warehouse.manifest import SiteRecord
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.stored_files import from_parquet


class MemoryStore(SiteStore):
    """It keeps the bytes that would be files, so the steps see exactly what they see in a fleet folder."""

    def __init__(self, site_id: str) -> None:
        super().__init__(Path(), site_id, SiteRecord())
        self._contents: dict[str, bytes] = {}

    def read_blob(self, name: str) -> bytes:
        return self._contents[self.record.blobs[name]["sha256"]]

    def _read_file(self, table: Table, part: dict[str, Any], columns: Sequence[str] | None) -> pl.DataFrame:
        return from_parquet(self._contents[part["sha256"]], columns)

    def _write(self, kind: str, stem: str, suffix: str, content: bytes) -> dict[str, Any]:
        digest = hashlib.sha256(content).hexdigest()
        self._contents[digest] = content
        return {"sha256": digest}
