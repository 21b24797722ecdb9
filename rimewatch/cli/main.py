"""The `rimewatch` command. A module of this package is a command if it has a function of its own name."""

import atexit
import gc
import importlib
import pkgutil
import sys
from typing import Annotated

import typer

import rimewatch.cli
from rimewatch.cli.ascii_output import spell_out_what_cannot_be_shown
from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.disk_errors import explain_os_error

LISTED_FIRST = ("demo", "init", "check", "run", "status", "serve", "review", "ui", "sql")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rimewatch {version('rimewatch')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Icing and underperformance analytics for wind fleets in cold climates."""


def build_app(command: str | None = None) -> typer.Typer:
    """Return the application. Naming a command spares the import of the others."""
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    found = {module.name for module in pkgutil.iter_modules(rimewatch.cli.__path__)} - {"main"}
    names = [name for name in LISTED_FIRST if name in found] + sorted(found - set(LISTED_FIRST))
    for name in [command] if command in names else names:
        function = getattr(importlib.import_module(f"rimewatch.cli.{name}"), str(name), None)
        if function is not None:
            app.command(name)(function)
    return app


def main() -> None:
    # Importing Dagster and the like makes millions of lasting objects, which are not worth scanning.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    spell_out_what_cannot_be_shown()
    try:
        build_app(sys.argv[1] if sys.argv[1:] else None)(prog_name="rimewatch")
    except RimewatchError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        if (text := explain_os_error(error)) is None:
            raise
        sys.exit(f"Error: {text}")
