"""Run a fleet on a file system that is full, then fills up in mid-run, then has room. Print its tables."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.last_run import read_last_run
from rimewatch.orchestration.runner import run_fleet
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import writing
from tests.fleets import Heard, copy, run_well, tables


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        for _ in range(os.statvfs(disk).f_blocks):
            file.write(bytes(4096))
    assert os.statvfs(disk).f_bavail == 0


def fails(folder, listener):
    before = tables(folder)
    with suppress(RimewatchError, OSError):
        assert not run_fleet(folder, listener)
    assert tables(folder) == before
    assert read_last_run(folder).outcome == "failed"


if __name__ == "__main__":
    source, disk = map(Path, sys.argv[1:])
    folder = copy(source, disk / "fleet")
    with writing(folder) as warehouse:
        publish(warehouse)
    fill(disk)
    fails(folder, Heard())
    (disk / "filler").unlink()
    filling = Heard()
    filling.done = lambda line: line.startswith("Loading") and fill(disk)
    fails(folder, filling)
    (disk / "filler").unlink()
    run_well(folder)
    print(json.dumps(tables(folder)))
