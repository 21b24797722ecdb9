"""Start the run that applies saved reviews, in a process of its own. One runs at a time."""

import json
import subprocess
import sys
import threading
from pathlib import Path

_RUN = """
import gc, sys
gc.set_threshold(100_000)
from rimewatch.cli.run import run_for_reviews
run_for_reviews(sys.argv[1])
"""


class Runs:
    """`failure` is why the last run failed, if it did."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._is_wanted = self.is_running = False
        self.failure: str | None = None

    def ask(self) -> None:
        """Reviews that are saved during a run share the next one."""
        with self._lock:
            self._is_wanted = True
            if not self.is_running:
                self.is_running = True
                threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while self._takes_one():
            try:
                # In a session of its own, a run goes on to its end when the app is stopped.
                command = [sys.executable, "-P", "-c", _RUN, str(self._folder)]
                done = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
                errors = json.loads(done.stdout)["errors"] if done.returncode else []
            except (OSError, ValueError):
                errors = ["It did not end in good order. Use `rimewatch run` to see why."]
            self.failure = " ".join(errors[:3]) or None

    def _takes_one(self) -> bool:
        with self._lock:
            self.is_running, self._is_wanted = self._is_wanted, False
            return self.is_running
