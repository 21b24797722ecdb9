"""What Dagster's own commands load. RIMEWATCH_FLEET names the fleet folder.

Without it, the fleet is the current folder if that has a fleet.toml, and else the demo in ./demo.
"""

import os
from pathlib import Path

from rimewatch.fleet.config import CONFIG_NAME
from rimewatch.orchestration.definitions import build_definitions


def _fleet_folder() -> Path:
    if named := os.environ.get("RIMEWATCH_FLEET"):
        return Path(named)
    if Path(CONFIG_NAME).exists():
        return Path()
    demo = Path("demo")
    if not demo.exists():
        from rimewatch.simulation.demo import write_demo_fleet

        write_demo_fleet(demo)
    return demo


defs = build_definitions(_fleet_folder())
