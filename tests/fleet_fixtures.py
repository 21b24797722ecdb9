"""Fleets that have been run, shared by the tests of every folder."""

import os
import shutil
from datetime import date
from types import SimpleNamespace

import pytest
from filelock import FileLock

from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Scenario
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import writing
from tests import fleets
from tests.pipeline import frozen
from tests.servers import web_server


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Return a named folder that `build` has filled. All workers share it, so leave it as it is."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def once(name, build):
        with FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.built").exists():
                shutil.rmtree(base / name, ignore_errors=True)
                build(base / name)
                (base / f"{name}.built").touch()
        return base / name

    return once


def _two_states(once, name, scenarios, day):
    """Run a fleet up to a day, and a copy of it on to the end."""

    def build(folder):
        write_fleet(folder / "earlier", scenarios, end=day)
        fleets.run_well(folder / "earlier")
        write_fleet(folder / "earlier", scenarios, start=day)
        fleets.run_well(fleets.copy(folder / "earlier", folder / "later"))

    earlier, later = (once(name, build) / state for state in ("earlier", "later"))
    return SimpleNamespace(
        earlier=earlier, later=later, before=fleets.tables(earlier), after=fleets.tables(later)
    )


@pytest.fixture(scope="session")
def states(once):
    """The small fleet with its days from LATER on still to load, and a copy that went on to the end."""
    found = _two_states(once, "small", fleets.SCENARIOS, fleets.LATER)
    assert found.after["events"][0] > found.before["events"][0]
    return found


@pytest.fixture(scope="session")
def la_haute_borne_run(once, la_haute_borne):
    """La Haute Borne after a whole run."""
    return once("borne", lambda folder: fleets.run_well(fleets.copy(la_haute_borne, folder)))


@pytest.fixture(scope="session")
def frozen_site(tmp_path_factory):
    """The site of the frozen results, taken through every step."""
    folder, frames = tmp_path_factory.mktemp("frozen"), frozen.exports()
    frozen.write_site(folder, frames)
    return SimpleNamespace(folder=folder, frames=frames, store=frozen.run_steps(folder)[0])


def _published_copy(source, target):
    fleets.copy(source, target)
    with writing(target) as warehouse:
        publish(warehouse)
    return target


@pytest.fixture
def behind(states, tmp_path):
    """A fleet with new files that no run has seen."""
    return _published_copy(states.earlier, tmp_path / "fleet")


@pytest.fixture
def current(states, tmp_path):
    """A fleet that is up to date."""
    return _published_copy(states.later, tmp_path / "fleet")


TINY = [Scenario(name, 1, date(2024, 9, 1), 3, ice_sensor=False) for name in ("north", "south")]
WATCHED = """
[[delivery.recipient]]
url_env = "ALERTS"
send = ["failure"]

[run]
heartbeat_url_env = "HEARTBEAT"
"""


@pytest.fixture(scope="session")
def tiny_states(once):
    """The least fleet that goes through every step, with one day still to load."""
    found = _two_states(once, "tiny", TINY, date(2024, 9, 3))
    assert found.after["scada"][0] > found.before["scada"][0]
    return found


@pytest.fixture
def tiny_behind(tiny_states, tmp_path):
    return _published_copy(tiny_states.earlier, tmp_path / "fleet")


@pytest.fixture
def tiny_current(tiny_states, tmp_path):
    return _published_copy(tiny_states.later, tmp_path / "fleet")


@pytest.fixture
def watched(tiny_behind, monkeypatch):
    """The least fleet, with its alerts and its heartbeat going to a server on loopback."""
    folder = tiny_behind
    fleets.add_settings(folder, WATCHED)
    with web_server() as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("ALERTS", f"{server.url}/alerts")
        monkeypatch.setenv("HEARTBEAT", f"{server.url}/beat")
        yield SimpleNamespace(
            folder=folder,
            server=server,
            alerts=lambda: [r.json["data"]["cause"] for r in server.requests if r.path == "/alerts"],
            beats=lambda: sum(r.path == "/beat" for r in server.requests),
        )
