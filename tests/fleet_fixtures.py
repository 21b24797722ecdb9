"""Fleets that have been run, shared by the tests of every folder."""

from datetime import date
from types import SimpleNamespace

import pytest

from rimewatch.simulation.folder import write_fleet
from rimewatch.simulation.scenario import Scenario
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import writing
from tests import fleets
from tests.pipeline import frozen
from tests.servers import web_server


@pytest.fixture(scope="session")
def states(tmp_path_factory):
    """The small fleet run up to LATER, and an undisturbed copy that went on to the end."""
    earlier = tmp_path_factory.mktemp("earlier") / "fleet"
    write_fleet(earlier, fleets.SCENARIOS, end=fleets.LATER)
    fleets.run_well(earlier)
    later = fleets.copy(earlier, tmp_path_factory.mktemp("later") / "fleet")
    fleets.add_later_days(later)
    fleets.run_well(later)
    found = SimpleNamespace(
        earlier=earlier, later=later, before=fleets.tables(earlier), after=fleets.tables(later)
    )
    assert found.after["events"][0] > found.before["events"][0]
    return found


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
    folder = _published_copy(states.earlier, tmp_path / "fleet")
    fleets.add_later_days(folder)
    return folder


@pytest.fixture
def current(states, tmp_path):
    """A fleet that is up to date."""
    return _published_copy(states.later, tmp_path / "fleet")


TINY = [Scenario(site_id=name, turbines=1, start=date(2024, 9, 1), days=3) for name in ("north", "south")]
WATCHED = """
[[delivery.recipient]]
url_env = "ALERTS"
send = ["failure"]

[run]
heartbeat_url_env = "HEARTBEAT"
"""


@pytest.fixture(scope="session")
def tiny_states(tmp_path_factory):
    """The least fleet that goes through every step, with one day still to load."""
    folder = tmp_path_factory.mktemp("tiny") / "fleet"
    write_fleet(folder, TINY, end=date(2024, 9, 3))
    fleets.run_well(folder)
    write_fleet(folder, TINY, start=date(2024, 9, 3))
    later = fleets.copy(folder, folder.with_name("later"))
    fleets.run_well(later)
    found = SimpleNamespace(
        earlier=folder, later=later, before=fleets.tables(folder), after=fleets.tables(later)
    )
    assert found.after["scada"][0] > found.before["scada"][0]
    return found


@pytest.fixture
def watched(tiny_states, tmp_path, monkeypatch):
    """That fleet, with its alerts and its heartbeat going to a server on loopback."""
    folder = _published_copy(tiny_states.earlier, tmp_path / "fleet")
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
