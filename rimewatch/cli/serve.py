"""`rimewatch serve`."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from rimewatch.cli.ui import LOOPBACK, listening_socket


def serve(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The fleet folder.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port. 0 takes any that is free.")] = 8050,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Where to listen. Beyond loopback it needs RIMEWATCH_PASSWORD or a proxy."
        ),
    ] = LOOPBACK,
    name: Annotated[
        list[str] | None, typer.Option(metavar="HOSTNAME", help="A name by which browsers may call it.")
    ] = None,
    user_header: Annotated[
        str | None, typer.Option(metavar="HEADER", help="The header in which a proxy names the user.")
    ] = None,
    trusted_proxy: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="The IP address or network of that proxy.")
    ] = None,
) -> None:
    """Serve the reports, and the app in which people review events."""
    import uvicorn

    from rimewatch.web.access import PASSWORD_VARIABLE, Access
    from rimewatch.web.app import build_app

    password = os.environ.get(PASSWORD_VARIABLE) or None
    app = build_app(
        folder.resolve(), Access(host, tuple(name or ()), password, user_header, tuple(trusted_proxy or ()))
    )
    with listening_socket(host, port) as listening:
        shown = f"[{host}]" if listening.family == socket.AF_INET6 else host
        print(
            f"The review app is at http://{shown}:{listening.getsockname()[1]}/. Stop it with Ctrl+C.",
            flush=True,
        )
        # With proxy_headers a client could pass for the trusted proxy.
        options = uvicorn.Config(
            app, log_level="warning", proxy_headers=False, lifespan="off", ws="none", http="h11"
        )
        uvicorn.Server(options).run([listening])
