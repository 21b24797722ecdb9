"""The promises to users of release 6b20d3f: its names still work, and its warehouse opens and upgrades."""

import json
import shutil
import tarfile
from pathlib import Path

from rimewatch.cli.verify import verify
from rimewatch.warehouse.catalog import connect, public_tables
from tests.fleets import run_well, tables
from tests.release.public_names import public_names

HERE = Path(__file__).parent
RELEASED = (HERE / "6b20d3f.txt").read_text().splitlines()


def test_every_public_name_of_the_release_is_still_there():
    assert {
        "command run --from",
        "command sql --format csv",
        "asset events",
        "setting analysis.cycle_days",
    } < set(RELEASED)
    assert sorted(set(RELEASED) - set(public_names())) == []


def test_its_warehouse_opens_whole_and_upgrades_to_what_a_fresh_run_gives(tmp_path):
    folder = tmp_path / "fleet"
    with tarfile.open(HERE / "6b20d3f.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    site = json.loads((folder / "warehouse" / "manifest.json").read_text())["sites"]["old"]
    written = {name: sum(part["rows"] for part in months.values()) for name, months in site["tables"].items()}
    assert min(written[name] for name in ("scada", "intervals", "baselines", "events", "task19_turbines")) > 0
    with connect(folder) as connection:
        for table in public_tables():
            assert len(connection.execute(f"FROM {table.name}").fetchall()) == written.get(table.name, 0)

    fresh = shutil.copytree(folder, tmp_path / "fresh", ignore=shutil.ignore_patterns("warehouse"))
    for each in (folder, fresh):
        run_well(each)
        run_well(each, assets=["task19_events"])
    assert tables(folder) == tables(fresh)
    verify(folder)
