"""A site's store that touches no disk, for analysing frames."""

import hashlib
from pathlib import Path
from typing import Any

import polars as pl

from rimewatch.warehouse.manifest import SiteRecord
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.stored_files import from_parquet


class MemoryStore(SiteStore):
    """It keeps the bytes that would be files, so the steps see exactly what they see in a fleet folder."""

    def __init__(self, site_id: str) -> None:
        super().__init__(Path(), site_id, SiteRecord())
        self._contents: dict[str, bytes] = {}

    def _content(self, file: dict[str, Any]) -> bytes:
        return self._contents[file["sha256"]]

    def _read_file(
        self, part: dict[str, Any], columns: tuple[str, ...], where: pl.Expr | None
    ) -> pl.DataFrame:
        return from_parquet(self._content(part), columns, where)

    def _write(self, kind: str, stem: str, suffix: str, content: bytes) -> dict[str, Any]:
        digest = hashlib.sha256(content).hexdigest()
        self._contents[digest] = content
        return {"sha256": digest}
