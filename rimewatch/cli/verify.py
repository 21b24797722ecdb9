"""`rimewatch verify`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.fleet.errors import RimewatchError


def verify(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")]) -> None:
    """Check the warehouse's files and the ledger's sums. Nothing is changed."""
    from rich.console import Console

    from rimewatch.warehouse.store import Warehouse
    from rimewatch.warehouse.tables import all_tables, measurements
    from rimewatch.warehouse.verification import catalog_fault, damaged_files, ledger_faults

    warehouse, name = Warehouse(folder), shlex.quote(str(folder))
    if not warehouse.manifest.sites:
        raise RimewatchError(f"{folder} has no warehouse yet. Start with: rimewatch run {name}")
    tables = all_tables().values()
    loaded = {table.name for table in tables if table.internal or table in vars(measurements).values()}
    faults, holds_exports, files = [], False, 0
    with Console(stderr=True).status("Verifying") as status:
        for number, site_id in enumerate(sorted(warehouse.manifest.sites), 1):
            status.update(f"Verifying ({number} of {len(warehouse.manifest.sites)})")
            store = warehouse.site(site_id)
            files += len(store.record.files())
            damage = list(damaged_files(store))
            holds_exports |= any(found.table in loaded for found in damage)
            faults += [f"{found.path} is damaged: {found.cause}." for found in damage]
            faults += [] if damage else [f"Site {site_id}: {fault}" for fault in ledger_faults(store)]
    if holds_exports:
        remedy = (
            "These include loaded exports. Restore the files from a backup, or move "
            f"{warehouse.folder} away and rebuild it from the exports with: rimewatch run {name}"
        )
    elif faults:
        remedy = f"All of this can be worked out again with: rimewatch run {name} --from 1970-01-01"
    else:
        remedy = f"Mend it with: rimewatch run {name}"
    if fault := catalog_fault(warehouse):
        faults.append(fault)
    if faults:
        raise RimewatchError("\n".join(["The warehouse is not sound.", *(f"  {f}" for f in faults), remedy]))
    print(f"All {files:,} files match the manifest, and events and days are the sums of the ledger.")
