"""`rimewatch ui`."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.fleet.errors import RimewatchError

LOOPBACK = "127.0.0.1"


def listening_socket(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
        where = "" if host == LOOPBACK else f" of {host}"
        raise RimewatchError(
            f"Port {port}{where} cannot be used: {cause}. Choose another with --port."
        ) from None


def ui(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on this machine only.")] = 3000,
) -> None:
    """Start Dagster's UI, the daily schedule and the sensor for new files."""
    from rimewatch.fleet.config import load_fleet
    from rimewatch.orchestration.instance import explaining_storage, fail_dead_runs, open_instance
    from rimewatch.orchestration.services import serve

    load_fleet(folder)
    folder = folder.resolve()
    listening_socket(LOOPBACK, port).close()
    with explaining_storage(folder), open_instance(folder) as instance:
        fail_dead_runs(instance, folder)
    print(f"Dagster is starting at http://{LOOPBACK}:{port}/asset-groups. Stop it with Ctrl+C.", flush=True)
    serve(folder, LOOPBACK, port)
