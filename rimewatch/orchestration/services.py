"""Run Dagster's three services for one fleet: the code server, the web server and the daemon."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from importlib.metadata import entry_points
from pathlib import Path

import yaml

from rimewatch.fleet.errors import RimewatchError
from rimewatch.orchestration.processes import HOME_NAME

POLL_S = 0.2
STOP_WITHIN_S = 60


def serve(folder: Path, host: str, port: int) -> None:
    """Serve until told to stop. If one service ends, stop the others and raise an error."""
    home, is_stopping = folder / HOME_NAME, threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # Under nohup, the closing of the terminal stays ignored.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: is_stopping.set())
    environment = {**os.environ, "DAGSTER_HOME": str(home), "RIMEWATCH_FLEET": str(folder)}
    running: dict[str, subprocess.Popen[bytes]] = {}

    def start(script: str, *arguments: str) -> None:
        command = [sys.executable, "-m", __name__, script, *arguments, "--log-level", "warning"]
        # Out of reach of Ctrl+C, so that each is stopped once and in order.
        running[script] = subprocess.Popen(
            command, cwd=home, env=environment, stdin=subprocess.PIPE, start_new_session=True
        )
        stack.callback(_stop, running[script])

    def goes_on() -> bool:
        for script, process in running.items():
            if process.poll() is not None and not is_stopping.is_set():
                raise RimewatchError(f"{script} ended with code {process.returncode}. See its output above.")
        return not is_stopping.wait(POLL_S)

    with ExitStack() as stack:
        # A socket's path must be short, which a fleet folder's need not be.
        socket = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rimewatch-"))) / "code"
        location = {"grpc_server": {"socket": str(socket), "location_name": "rimewatch"}}
        (home / "workspace.yaml").write_text(yaml.safe_dump({"load_from": [location]}))
        code = ["--module-name", "rimewatch.orchestration.code_location", "--location-name", "rimewatch"]
        start("dagster", "code-server", "start", "--socket", str(socket), *code)
        while not socket.exists():
            if not goes_on():
                return
        start("dagster-webserver", "--host", host, "--port", str(port), "--dagster-log-level", "warning")
        start("dagster-daemon", "run")
        while goes_on():
            pass


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=STOP_WITHIN_S)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _be_service(script: str) -> None:
    """Run one of Dagster's commands until the parent closes its end of stdin, as it does even if killed."""
    gc.set_threshold(100_000)  # As in the command: imports make millions of lasting objects.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def stop_with_parent() -> None:
        os.read(lifeline, 1)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(STOP_WITHIN_S)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        entry_points(group="console_scripts")[script].load()()
    except KeyboardInterrupt:
        sys.exit(0)


if __name__ == "__main__":
    del sys.argv[0]
    _be_service(sys.argv[0])
