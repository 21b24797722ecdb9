"""rimewatch init"""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.fleet.errors import RimewatchError


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder to make.")]) -> None:
    """Make a fleet folder with a commented fleet.toml."""
    config = folder / "fleet.toml"
    if config.exists():
        raise RimewatchError(f"{config} already exists. Edit it, or choose another folder.")
    try:
        for kind in ("scada", "ice_sensor", "status", "met"):
            (folder / "inbox" / kind).mkdir(parents=True, exist_ok=True)
        config.write_bytes((files("rimewatch.exports") / "template.toml").read_bytes())
    except OSError as error:
        raise RimewatchError(f"{folder} cannot be made: {error.strerror}. Choose another folder.") from None
    typer.echo(f"Made {config}. Describe your turbines there, and put exports in {folder / 'inbox'}.")
