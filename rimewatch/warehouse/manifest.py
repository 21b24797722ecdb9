"""The writer's record of which files make up the warehouse. Replacing it is the commit."""

import json
import os
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rimewatch.fleet.errors import RimewatchError

FORMAT_VERSION = 1
MANIFEST_NAME = "manifest.json"
PUBLICATION_NAME = "published.json"
FLEET_WIDE = ""
# A site with this note set is kept on disk and left out of the catalog.
HIDDEN_NOTE = "hidden"
_RESTORE = (
    "Restore the warehouse folder from a backup, "
    "or move it away and run again to rebuild it from the exports."
)


@dataclass
class SiteRecord:
    """One site's share of the manifest. Paths are relative to the warehouse folder.

    tables: table -> month -> {path, rows, sha256, columns, span, empty}. `columns` is a hash of the schema,
        and `empty` has a bit for each column, which is set if that has no value.
    blobs: name -> {path, sha256}.
    stale: step -> the ISO time from which it must be redone.
    notes: small JSON values that steps keep between runs.
    """

    tables: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    blobs: dict[str, dict[str, Any]] = field(default_factory=dict)
    stale: dict[str, str] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)

    def copy(self) -> "SiteRecord":
        # File entries are replaced, never edited, so they can be shared.
        tables = {name: dict(months) for name, months in self.tables.items()}
        return SiteRecord(tables, dict(self.blobs), dict(self.stale), deepcopy(self.notes))

    def files(self) -> list[dict[str, Any]]:
        parts = [part for months in self.tables.values() for part in months.values()]
        return [*parts, *self.blobs.values()]


@dataclass
class Manifest:
    """The whole record. The site FLEET_WIDE holds what belongs to no site."""

    format_version: int = FORMAT_VERSION
    sites: dict[str, SiteRecord] = field(default_factory=dict)


def check_format_version(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise RimewatchError(
            f"{folder} has format version {version}, and this rimewatch knows only up to {FORMAT_VERSION}. "
            "Upgrade rimewatch. Nothing was changed."
        )


def read_manifest(folder: Path) -> Manifest:
    """Read a warehouse's manifest; an empty one if nothing was written yet."""
    path = folder / MANIFEST_NAME
    try:
        stored = json.loads(path.read_bytes())
        check_format_version(stored["format_version"], folder)
        return Manifest(sites={site: SiteRecord(**record) for site, record in stored["sites"].items()})
    except FileNotFoundError:
        # Were this taken for a new warehouse, clean-up would delete every file in it.
        if (folder / PUBLICATION_NAME).exists():
            raise RimewatchError(f"{path} is missing. {_RESTORE}") from None
        return Manifest()
    except (ValueError, KeyError, TypeError) as error:
        raise RimewatchError(f"{path} is damaged ({error}). {_RESTORE}") from None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    stored = {**asdict(Manifest()), "sites": {site: vars(record) for site, record in manifest.sites.items()}}
    write_whole(folder / MANIFEST_NAME, json.dumps(stored, separators=(",", ":")).encode())


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is either whole or as it was, even if the process is killed."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise RimewatchError(
            f"{path} cannot be written: {error.strerror}. Free disk space or check permissions, "
            "then run again. What was stored before is intact."
        ) from None
