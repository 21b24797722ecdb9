"""Freeze a small synthetic fleet, as the rimewatch on the path runs it: python freeze_fleet.py OUT.tar.xz."""

import json
import subprocess
import sys
import tarfile
import tempfile
from datetime import UTC, date, datetime
from pathlib import Path

from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import USUAL_SIGNALS, Planted, Scenario

STOP = (
    Planted("wind", datetime(2024, 9, 17, tzinfo=UTC), 24, 9),
    Planted("stop", datetime(2024, 9, 17, 6, tzinfo=UTC), 10, turbines=(0,)),
)
SITE = Scenario("old", 2, date(2024, 9, 1), 18, planted=STOP, without_signals=USUAL_SIGNALS[3:])


def _anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def freeze(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "fleet"
        write_fleet(folder, [SITE])
        for command in ("run", "task19"):
            subprocess.run([sys.executable, "-m", "rimewatch", command, folder], check=True)
        # The catalog holds absolute paths, so a folder that has moved does without it.
        published = folder / "warehouse" / "published.json"
        published.write_text(json.dumps(json.loads(published.read_text()) | {"folder": "/fleet/warehouse"}))
        with tarfile.open(target, "w:xz") as archive:
            stored = ("data", "manifest.json", "published.json")
            for name in ("fleet.toml", "inbox", *(f"warehouse/{name}" for name in stored)):
                archive.add(folder / name, name, filter=_anonymous)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
