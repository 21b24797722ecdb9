"""A small two-site fleet, and ways to run and read it."""

import shutil
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import duckdb

from rimewatch.assets.session import Listener
from rimewatch.orchestration.runner import run_fleet
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.warehouse.store import Warehouse

CHECKOUT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "rimewatch"]
# The days from LATER on span a month's end and a baseline's rebuild, and hold a stop.
LATER = date(2024, 9, 29)
_STOP = (
    Planted("wind", datetime(2024, 9, 30, tzinfo=UTC), 24, 9),
    Planted("stop", datetime(2024, 9, 30, 6, tzinfo=UTC), 10, turbines=(0,)),
)
SCENARIOS = [
    Scenario(name, 2, date(2024, 9, 1), 33, seed, planted=_STOP, ice_sensor=name == "north")
    for seed, name in enumerate(("north", "south"))
]


class Heard(Listener):
    def __init__(self):
        self.lines, self.warnings, self.errors = [], [], []
        self.done, self.warning, self.error = self.lines.append, self.warnings.append, self.errors.append


def run(folder, **options):
    heard = Heard()
    heard.went_well = run_fleet(folder, heard, **options)
    return heard


def run_well(folder, **options):
    heard = run(folder, **options)
    assert heard.went_well, heard.errors
    return heard


def rimewatch(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def add_settings(folder, text):
    with (folder / "fleet.toml").open("a") as file:
        file.write(f"\n{text}\n")


def copy(source, target):
    return Path(shutil.copytree(source, target, symlinks=True))


def damage(folder, site_id, table):
    """Cut short the files of a site's table, or with no table its models."""
    store = Warehouse(folder).site(site_id)
    files = store.record.tables[table] if table else store.record.blobs
    paths = [store.folder / file["path"] for file in files.values()]
    for path in paths:
        path.write_bytes(path.read_bytes()[:-20])
    return paths


def query(folder, text):
    """Ask as any DuckDB client would."""
    with duckdb.connect((folder / "warehouse" / "fleet.duckdb").resolve(), read_only=True) as connection:
        return connection.execute(text).fetchall()


def tables(folder):
    """Return each table's row count and a hash of its rows. File times differ between folders."""
    found = {}
    with duckdb.connect((folder / "warehouse" / "fleet.duckdb").resolve(), read_only=True) as connection:
        for (name,) in connection.execute("SHOW TABLES").fetchall():
            rows = f"(SELECT COLUMNS(lambda c: c != 'modified_utc') FROM {name})"
            found[name] = connection.execute(f"SELECT count(*), sum(hash(r)) FROM {rows} r").fetchone()
    return found
