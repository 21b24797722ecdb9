"""Show a run's progress: a live line on a terminal, and a line now and then in a log, or JSON at the end."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from rimewatch.assets.session import Listener

LOG_EVERY_S = 10


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


@contextmanager
def show_progress() -> Iterator["Listener"]:
    from rich.console import Console
    from rich.text import Text

    from rimewatch.assets.session import Listener

    console = Console(stderr=True)

    class Terminal(Listener):
        last_line_at = time.monotonic()

        def working(self, text: str) -> None:
            status.update(Text(text, no_wrap=True, overflow="ellipsis"))
            if not console.is_terminal and time.monotonic() - self.last_line_at > LOG_EVERY_S:
                self.last_line_at = time.monotonic()
                print(text, file=sys.stderr, flush=True)

        def done(self, text: str) -> None:
            self.last_line_at = time.monotonic()
            status.update("Working")
            # The live line takes over stdout, which must stay where the user sent it.
            is_shared = console.is_terminal and stdout.isatty()
            print(text, file=sys.stdout if is_shared else stdout, flush=True)

        def warning(self, text: str) -> None:
            console.print(Text.assemble(("Warning: ", "yellow"), text), soft_wrap=True)

        def error(self, text: str) -> None:
            console.print(Text.assemble(("Error: ", "red"), text), soft_wrap=True)

    stdout = sys.stdout
    with console.status("Starting") as status:
        yield Terminal()


@contextmanager
def report_as_json() -> Iterator["Listener"]:
    """Print one object when the run is over, however it ends."""
    from rimewatch.assets.session import Listener

    report: dict[str, Any] = {"ok": False, "run_id": None, "published": False, "summary": None}
    report |= {key: [] for key in ("done", "warnings", "errors", "failed_sites", "sent", "not_sent")}

    class Collector(Listener):
        def done(self, text: str) -> None:
            report["done"].append(text)

        def warning(self, text: str) -> None:
            report["warnings"].append(text)

        def error(self, text: str) -> None:
            report["errors"].append(text)

        def facts(self, **facts: Any) -> None:
            report.update(facts)

    started = time.monotonic()
    try:
        yield Collector()
        report["ok"] = True
    except typer.Exit:
        raise
    except BaseException as error:
        report["errors"].append(str(error) or type(error).__name__)
        raise
    finally:
        print(json.dumps(report | {"duration_s": round(time.monotonic() - started, 1)}, indent=2), flush=True)
