from types import SimpleNamespace

import pytest

from rimewatch.simulation.folder import write_fleet
from rimewatch.warehouse.catalog import publish
from rimewatch.warehouse.store import writing
from tests.platform import fleets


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
