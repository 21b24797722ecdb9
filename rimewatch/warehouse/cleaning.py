"""Delete the files that nothing refers to any more."""

import os
import time
from datetime import timedelta

from rimewatch.warehouse.catalog import CATALOGS_FOLDER, published_paths, read_publication
from rimewatch.warehouse.store import Warehouse


def delete_old_files(warehouse: Warehouse, grace: timedelta) -> int:
    """Delete what has been out of use for longer than `grace`, and return how many files that was.

    Call it inside `writing`. Publishing dates a file to the moment at which it leaves the catalog.
    """
    folder = warehouse.folder
    in_use = published_paths(read_publication(folder) or {})
    in_use |= {file["path"] for record in warehouse.manifest.sites.values() for file in record.files()}
    unused = list(folder.glob(".*.partial"))
    for top in ("data", CATALOGS_FOLDER):
        for parent, _, names in os.walk(folder / top):
            relative = os.path.relpath(parent, folder)
            unused += [folder / relative / name for name in names if f"{relative}/{name}" not in in_use]
    oldest_kept = time.time() - grace.total_seconds()
    old = [path for path in unused if path.lstat().st_mtime <= oldest_kept]
    for path in old:
        path.unlink()
    return len(old)
