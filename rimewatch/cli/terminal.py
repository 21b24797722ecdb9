"""Show a run's progress: a live line on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rimewatch.assets.session import Listener

LOG_EVERY_S = 10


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
