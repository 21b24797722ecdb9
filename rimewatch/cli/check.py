"""rimewatch check"""

from pathlib import Path
from typing import Annotated

import typer

from rimewatch.fleet.errors import RimewatchError


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILES", help="Only these paths or globs, each in full."),
    ] = None,
) -> None:
    """Show how each export would be read. Writes nothing."""
    from rimewatch.exports.preview import Preview
    from rimewatch.fleet.config import load_fleet

    preview = Preview(folder, load_fleet(folder), files or [])
    for line in preview.lines():
        print(line, flush=True)
    if files and not preview.read + preview.refused:
        raise RimewatchError(f"No source in fleet.toml has a file that matches {', '.join(files)}.")
    print(f"\n{preview.read:,} would be loaded, {preview.refused:,} refused. Nothing was written.")
    if preview.refused:
        raise typer.Exit(1)
